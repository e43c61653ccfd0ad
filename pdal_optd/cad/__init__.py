"""The surface that CAD gets: a TIN of the kept points, with the edges that it must have.

Start with surface.py, which lists the steps. This module loads no library, so that flags and
configs can be checked quickly.
"""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Shaping:
    """What shapes a surface beside its points and `only_area`."""

    max_edge: float | None = None  # longer triangles are left out
    max_void: float | None = None  # wider openings in the scan stay open
    break_lines: tuple[str, ...] = ()  # each as areas/ takes a source

    def given(self) -> list[str]:
        return [known.name for known in fields(self) if getattr(self, known.name)]
