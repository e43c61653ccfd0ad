"""COPC's hierarchy: where each node's chunk is, in pages that a reader fetches as it goes down."""

import struct
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from pdal_optd.levels.octree import Key

_ENTRY = struct.Struct("<4iQ2i")
_ROOT = (0, 0, 0, 0)
_DEPTHS_PER_PAGE = 3  # so a page has at most 585 entries, which are 19 kB
_SMALL_BRANCH = 128  # one with no more nodes is a single page, however deep it is
_IN_ANOTHER_PAGE = -1  # in place of a count


class Chunk(NamedTuple):
    start: int  # in the file
    size: int  # in bytes
    points: int


def _parent(key: Key) -> Key:
    depth, x, y, z = key
    return depth - 1, x // 2, y // 2, z // 2


def _pages(filled: Mapping[Key, Chunk]) -> dict[Key, list[Key]]:
    """The keys in each page, by its first. A node that starts a page is in the one above too."""
    children, branch_sizes = defaultdict(set), Counter([_ROOT, *(filled.keys() - {_ROOT})])
    for depth in range(max(key[0] for key in branch_sizes), 0, -1):
        for key in [key for key in branch_sizes if key[0] == depth]:
            parent = _parent(key)
            children[parent].add(key)
            # A reader goes down by the parents, so one without points is listed too.
            branch_sizes[parent] = (branch_sizes[parent] or 1) + branch_sizes[key]
    pages, firsts = {}, [_ROOT]
    for first in firsts:  # both lists grow as they are gone through
        pages[first] = keys = [first]
        for key in keys:
            is_full = key[0] == first[0] + _DEPTHS_PER_PAGE and branch_sizes[first] > _SMALL_BRANCH
            if is_full and children[key]:
                firsts.append(key)
            else:
                keys += sorted(children[key])
    return pages


def packed_hierarchy(chunks: Mapping[Key, Chunk], start: int) -> tuple[bytes, int]:
    """All pages, for the place `start` in the file; and the size of the root's, which is first."""
    pages, links = _pages(chunks), {}
    for first, keys in pages.items():
        links[first] = Chunk(start, len(keys) * _ENTRY.size, _IN_ANOTHER_PAGE)
        start += links[first].size
    entries = (
        _ENTRY.pack(*key, *(links if key in links and key != first else chunks).get(key, (0, 0, 0)))
        for first, keys in pages.items()
        for key in keys
    )
    return b"".join(entries), links[_ROOT].size
