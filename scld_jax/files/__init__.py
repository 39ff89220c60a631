"""Reading and writing files. Only `read` and `Points` are public, from the top package.

A file becomes a table of columns, a set of named arrays, or images. The flags decide first, then
what the format declares, then the names. Values only raise doubts, but for the ids and codes that
version 0.1 set aside. A doubt is a warning where a release has read such a file, else a question.
"""
