"""The classes of the LAS specification that mean something to a reduction, and all names."""

from collections.abc import Mapping

GROUND = 2
NOISE_CLASSES = (7, 18)  # low and high
# These lie on the terrain too: model key points, water, road surface and ignored ground.
GROUND_LIKE = (GROUND, 8, 9, 11, 20)
HOW_TO_CLASSIFY = (
    "PDAL can classify the ground first, with smrf, into classified.laz: "
    "optd pipeline --example ground | pdal pipeline --stdin --readers.las.filename=in.laz"
)
_CLASS_NAMES = {  # those of the LAS specification
    0: "never classified",
    1: "unclassified",
    2: "ground",
    3: "low vegetation",
    4: "medium vegetation",
    5: "high vegetation",
    6: "building",
    7: "low noise",
    8: "model key point",
    9: "water",
    10: "rail",
    11: "road surface",
    12: "overlap",
    13: "guard wire",
    14: "conductor wire",
    15: "transmission tower",
    16: "wire connector",
    17: "bridge deck",
    18: "high noise",
    19: "overhead structure",
    20: "ignored ground",
    21: "snow",
    22: "temporal exclusion",
}


def class_name(code: int, own: Mapping[int, str] | None = None) -> str:
    return (own or {}).get(code) or _CLASS_NAMES.get(code, f"class {code}")
