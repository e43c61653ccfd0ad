"""Triangulated surfaces for CAD programs: LandXML, DXF and OBJ. None is read as a cloud."""

from abc import abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from pdal_optd.errors import UsageError
from pdal_optd.formats.interface import Columns, Format, Reading, Source, Stage

if TYPE_CHECKING:
    from pdal_optd.formats.cad.tin_surface import TinSurface


class SurfaceFormat(Format):
    """A format that holds a `TinSurface`, and not a cloud."""

    readable = False
    in_chunks = True  # only the kept points need be in memory

    @abstractmethod
    def write_surface(self, file: BinaryIO, surface: "TinSurface", name: str) -> None: ...

    def open(self, path: Path, reading: Reading) -> Source:
        raise NotImplementedError("it is not readable")

    def check_writer(self) -> None:
        raise UsageError("This is a surface, which only `optd reduce` makes. Name a cloud.")

    def pdal_writer(self, path: Path, columns: Columns, las_header: Any = None) -> Stage:
        raise UsageError("PDAL cannot write this surface. Use `optd reduce`.").naming(path)


class LandXml(SurfaceFormat):
    name = "xml"
    extensions = (".xml", ".landxml")

    def write_surface(self, file: BinaryIO, surface: "TinSurface", name: str) -> None:
        from pdal_optd.formats.cad.landxml import write_landxml

        write_landxml(file, surface, name)


class Dxf(SurfaceFormat):
    name = "dxf"
    extensions = (".dxf",)

    def write_surface(self, file: BinaryIO, surface: "TinSurface", name: str) -> None:
        from pdal_optd.formats.cad.dxf import write_dxf

        write_dxf(file, surface)


class Obj(SurfaceFormat):
    name = "obj"
    extensions = (".obj",)

    def write_surface(self, file: BinaryIO, surface: "TinSurface", name: str) -> None:
        from pdal_optd.formats.cad.obj import write_obj

        write_obj(file, surface)
