"""The classes of the LAS specification that mean something to a reduction."""

GROUND = 2
NOISE_CLASSES = (7, 18)  # low and high
# These lie on the terrain too: model key points, water, road surface and ignored ground.
GROUND_LIKE = (GROUND, 8, 9, 11, 20)
HOW_TO_CLASSIFY = "PDAL can classify the ground first: pdal translate in.laz classified.laz smrf"
