"""The safeguards `preserve_objects` and `preserve_trees`: find poles, signs, wires and trunks.

Start with search.py. The detectors are rules of thumb on the shape of points in voxels, and need no
training.
"""
