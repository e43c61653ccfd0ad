"""The measures: what a reduced cloud is like, and how far it is from the original.

reference.py takes them, statistics.py holds their sums, and table.py reads and writes their table.
"""
