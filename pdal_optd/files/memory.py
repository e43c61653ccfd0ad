"""Estimate how much memory a reduction takes, in bytes."""

from pdal_optd.options import Options

LEAST_MEMORY = 300_000_000
LIBRARIES = 200_000_000
_BYTES_TO_COPY = 25  # a rule reduces a copy of its points
_BYTES_FOR = {"seeks_objects": 45, "smooths": 70, "preserve_colour": 16, "preserve_intensity": 10}


def bytes_to_rank(options: Options, in_parts: bool = False) -> int:
    """What a ranking takes for each point, beside the points themselves."""
    if options.rules:
        return _BYTES_TO_COPY + max(bytes_to_rank(own, in_parts) for own in options.reductions())
    own = options.ranker.bytes_per_point(cut_is_known=not in_parts)
    net = 32 * isinstance(options.max_gap, float)
    return own + net + sum(size for name, size in _BYTES_FOR.items() if getattr(options, name))


def chunk_points(memory: int) -> int:
    """How many points to read at a time, within `memory`."""
    return min(max((memory - LIBRARIES) // 400 // 50_000, 1) * 50_000, 2_000_000)
