"""`Target`: the file that a reduction writes, with the flags that say how."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pdal_optd.areas import check_areas_exist
from pdal_optd.cad import Shaping
from pdal_optd.errors import UsageError, about, warn
from pdal_optd.formats import writer_of
from pdal_optd.formats.cad import SurfaceFormat
from pdal_optd.formats.text.orders import columns_in
from pdal_optd.options import Options
from pdal_optd.support.atomic import replacing

if TYPE_CHECKING:
    from pdal_optd.cad.scan import Pieces
    from pdal_optd.cloud import Cloud
    from pdal_optd.core.result import Outcome
    from pdal_optd.formats.cad.tin_surface import TinSurface


def is_surface(path: Path) -> bool:
    return isinstance(writer_of(path), SurfaceFormat)


def save_surface(path: Path, surface: "TinSurface", name: str) -> None:
    writer = writer_of(path)
    assert isinstance(writer, SurfaceFormat)
    with replacing(path) as partial, partial.open("wb") as file:
        writer.write_surface(file, surface, name)


@dataclass(frozen=True)
class Target:
    path: Path
    order: str | None = None  # of a text file's columns
    shaping: Shaping = field(default_factory=Shaping)  # of a surface

    @property
    def is_surface(self) -> bool:
        return is_surface(self.path)

    def check(self, options: Options) -> None:
        """Raise if it cannot be written as asked."""
        with about(self.path):
            if not self.is_surface:
                writer_of(self.path).check_writer()
            if self.order is not None and not writer_of(self.path).holds_text:
                raise UsageError("--output-columns is for text. Name a .csv or .txt file.")
            if options.mark and (self.is_surface or self.order):
                raise UsageError("It has no place for a mark. Leave out --mark.")
        if self.order is not None:
            columns_in(self.order)
        if self.is_surface:
            check_areas_exist(self.shaping.break_lines)
        for name in () if self.is_surface else self.shaping.given():
            flag = f"--{name.replace('_', '-')}"
            warn(f"{flag} does nothing unless the output is a surface: .xml, .dxf or .obj.")

    def check_cloud(self, cloud: "Cloud", options: Options) -> None:
        """Raise now if these points cannot be written, and not after they are reduced."""
        if self.is_surface:
            from pdal_optd.areas.shapes import lines_of
            from pdal_optd.cad.scan import check_map_coordinates

            check_map_coordinates(cloud, options.crs)
            for source in self.shaping.break_lines:
                lines_of(source, options.crs or cloud.crs)

    def write_surface(self, pieces: "Pieces", options: Options, outcome: "Outcome") -> "Outcome":
        """Write the kept points' surface. Returns their `outcome`, with the surface's figures."""
        from pdal_optd.cad.scan import Scan
        from pdal_optd.cad.surface import surface_of

        surface, outcome = surface_of(Scan(pieces, options), outcome, self.shaping)
        save_surface(self.path, surface, self.path.stem)
        return outcome
