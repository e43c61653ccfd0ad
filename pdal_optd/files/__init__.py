"""Work on whole files: reduce one in memory or through the disk, edit it, or describe it.

Start with reduce_file.py.
"""
