"""Leica's text format for scans."""

from pathlib import Path

from pdal_optd.formats.interface import Format, Reading, Source


class Ptx(Format):
    name = "ptx"
    extensions = (".ptx",)
    writable = False  # it holds every cell of the scanner's grid, so thinning would save nothing

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.ptx.reader import PtxSource

        return PtxSource(path)

    def result_extension(self, path: Path) -> str:
        return ".e57"  # which keeps the scans and their poses
