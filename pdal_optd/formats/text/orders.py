"""Read `--output-columns`: a surveyor's order such as `pnezd`, or a list of names."""

import re

from pdal_optd.errors import UsageError
from pdal_optd.support.values import shown

NUMBER, DESCRIPTION = "Point", "Description"
_LETTERS = {"p": NUMBER, "d": DESCRIPTION, "e": "X", "n": "Y", "h": "Z", "i": "Intensity"}
_LETTERS |= {"x": "X", "y": "Y", "z": "Z", "r": "Red", "g": "Green", "b": "Blue"}
_LETTERS |= {"c": "Classification"}
_WORDS = _LETTERS | dict.fromkeys(("point", "number", "name", "id"), NUMBER)
_WORDS |= dict.fromkeys(("description", "desc", "code"), DESCRIPTION)
_WORDS |= {"easting": "X", "northing": "Y", "elevation": "Z", "height": "Z"}


def columns_in(order: str) -> list[str]:
    """The names of the columns to write. Unusual ones stay as they were typed."""
    words = re.split(r"\s*[,;]\s*|\s+", order.strip())
    names = [_WORDS.get(word.lower(), word) for word in (words if words[1:] else words[0])]
    is_known = words[1:] or set(words[0].lower()) <= _LETTERS.keys()
    if not is_known or not {"X", "Y", "Z"} <= set(names) or len(set(names)) < len(names):
        raise UsageError(
            f"--output-columns: {shown(order)} is no order of columns with X, Y and Z, each once. "
            "Give letters such as pnezd, penzd or enz, or a list such as x,y,z,intensity."
        )
    return names
