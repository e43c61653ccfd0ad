"""Orient photos from control points, and colour a scan with them.

resection.py and colouring.py are the two steps, and cameras_file.py is what passes between them.
No reduction imports this folder.
"""
