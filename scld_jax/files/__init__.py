"""Reading and writing files. Only `read` and `Points` are public, from the top package.

A file is first read as a table of columns, a set of named arrays, or images. Each column or array
then gets a role, such as feature, id or labels. The user's flags decide first, then what the format
declares, then the names. A column of numbers is not set aside for its values alone, except for the
ids and class codes that version 0.1 already set aside. Where a file is ambiguous, the reader warns
if an earlier release read such files, and otherwise raises an error that lists the flag for each
reading.

Most functions take `hints`, the user's flags, and append messages for the user to `notes`.
"""
