"""Multi-objective choice among the rows of a table. Nothing here knows of points or files.

Start with decision.py.
"""
