"""What `SCLD.fit` does: clustering without labels to tune on. Internal.

Plain Python over a few compiled programs, on arrays padded to shared sizes.
"""
