"""Put every point into an octree whose levels of detail are chosen by shape, as COPC stores it.

Start with octree.py, which lists the steps. docs/method.md explains them.

The root cube is halved along each axis again and again. After `k` halvings, the cubes are those of
*level* `k`. The octree's nodes are such cubes too: one at *depth* `d` is a cube of level `d`. It
holds the points of a finer level, whose cubes are its grid.
"""
