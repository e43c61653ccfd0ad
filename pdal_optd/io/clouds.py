"""Any cloud file behind one interface: read it, and write a subset in any format."""

import tempfile
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, from_dimensions, from_records
from pdal_optd.errors import DataError, about, warn
from pdal_optd.io import pdal
from pdal_optd.io.atomic import replacing
from pdal_optd.io.dimensions import Columns, columns_of, records_of
from pdal_optd.io.formats import reader_of, reader_stage, writer_of, writer_stage
from pdal_optd.io.las import CHUNK_POINTS, LasFile, take_records, write_las
from pdal_optd.io.text_writer import write_columns
from pdal_optd.options import KEY_POINT
from pdal_optd.ranking.threads import chunks


class Source(ABC):
    """A cloud in memory, with everything else that its file holds."""

    cloud: Cloud

    @abstractmethod
    def columns(self, mask: np.ndarray) -> Columns:
        """Every numeric dimension of the masked points."""

    def _columns_to_write(self, mask: np.ndarray, mark: str | None) -> Columns:
        if not mark:
            return self.columns(mask)
        usable = self.cloud.usable()
        return self.columns(usable) | {
            "KeyPoint" if mark == KEY_POINT else mark: mask[usable].astype(np.uint8)
        }

    def write(
        self, target: Path, mask: np.ndarray, mark: str | None = None, crs: str | None = None
    ) -> None:
        """`crs` is stored where the format has room and the source has none of its own."""
        driver, crs = writer_of(target), self.cloud.crs or crs
        columns = self._columns_to_write(mask, mark)
        if driver in ("text", "pcd"):
            write_columns(target, columns)
        elif driver == "las":
            records, header = records_of(columns, crs)
            write_las(target, header, [(records, np.ones(len(records), np.bool_))], None)
        else:
            with about(target), tempfile.TemporaryDirectory(prefix="optd-") as scratch:
                pdal.write_ply(Path(scratch, "points.ply"), columns)
                reader = reader_stage(Path(scratch, "points.ply")) | (
                    {"override_srs": crs} if crs else {}
                )
                pdal.write_through_pdal(target, [reader, writer_stage(target, columns)])


class LasSource(Source):
    def __init__(self, path: Path) -> None:
        self.file = LasFile(path)
        self.records = self.file.read()
        self.cloud = from_records(self.records, self.file.header, self.file.crs)

    def columns(self, mask: np.ndarray) -> Columns:
        return columns_of(take_records(self.records, mask), self.file.header)

    def write(
        self, target: Path, mask: np.ndarray, mark: str | None = None, crs: str | None = None
    ) -> None:
        if writer_of(target) == "las":
            spans = chunks(len(mask), CHUNK_POINTS if mark else 4 * CHUNK_POINTS)
            write_las(
                target,
                self.file.header_for_subset(),
                ((self.records[at], mask[at]) for at in spans),
                mark,
            )
        elif writer_of(target) == "copc":
            with tempfile.TemporaryDirectory(prefix="optd-") as scratch:
                self.write(plain := Path(scratch, "points.las"), mask, mark)
                writer = writer_stage(target, self._columns_to_write(mask, mark), self.file.header)
                pdal.write_through_pdal(target, [reader_stage(plain), writer])
        else:
            super().write(target, mask, mark, crs)


class TextSource(Source):
    def __init__(self, path: Path, columns: str | None) -> None:
        from pdal_optd.io.text import TextFile

        self.file = TextFile(path, columns)
        self.cloud = from_dimensions(
            self.file.columns, "EPSG:4326" if self.file.layout.in_degrees else None
        )

    def columns(self, mask: np.ndarray) -> Columns:
        names = list(self.file.layout.numbers)
        columns = (
            self.file.columns if len(names) == len(self.file.columns) else self.file.read(names)
        )
        return {name: values[mask] for name, values in columns.items()}

    def write(
        self, target: Path, mask: np.ndarray, mark: str | None = None, crs: str | None = None
    ) -> None:
        if writer_of(target) == "text":
            return self.file.write(target, mask, mark)
        if self.file.layout.texts:
            warn(
                f"{target} has no place for text columns ({', '.join(self.file.layout.texts)}). "
                "Text output keeps them."
            )
        return super().write(target, mask, mark, crs)


class ColumnSource(Source):
    """Points that came through PDAL."""

    def __init__(self, columns: Columns, crs: str | None) -> None:
        self.dimensions = columns
        self.cloud = from_dimensions(columns, crs)

    def columns(self, mask: np.ndarray) -> Columns:
        return {name: values[mask] for name, values in self.dimensions.items()}


def read_cloud(path: Path, columns: str | None = None) -> Source:
    """`columns` says which columns of a text cloud are which."""
    with about(path):
        path.open("rb").close()
    driver = reader_of(path)
    if driver == "las":
        return LasSource(path)
    if driver == "text":
        return TextSource(path, columns)
    with about(path):
        pdal.require_driver(f"readers.{driver}")
        return ColumnSource(*pdal.read_through_pdal([reader_stage(path.absolute())]))


def check_output_format(target: Path) -> None:
    if (driver := writer_of(target)) not in ("las", "text", "pcd"):
        with about(target):
            pdal.require_driver(f"writers.{driver}")


def exact_reader(path: Path, columns: str | None, copy: Path | None) -> tuple[dict[str, Any], Any]:
    """A PDAL reader that gives the points of `read_cloud`, and the LAS header if there is one.

    Text that PDAL would misread is first written to `copy` in a plain form.
    """
    if reader_of(path) == "las":
        header = LasFile(path).header  # which also catches a truncated file
        overlooked = header.version.minor < 4 and header.point_format.num_extra_bytes
        return reader_stage(path) | ({"use_eb_vlr": True} if overlooked else {}), header
    if reader_of(path) != "text":
        return reader_stage(path), None
    source = TextSource(path, columns)
    layout, crs = source.file.layout, {"override_srs": source.cloud.crs} if source.cloud.crs else {}
    if source.file.suits_pdal:
        separator = layout.separator or " "
        header = separator.join(sorted(layout.numbers, key=layout.numbers.__getitem__))
        return reader_stage(path) | crs | {
            "skip": layout.first_row,
            "header": header,
            "separator": separator,
        }, None
    if copy is None:
        raise DataError(
            f"{path}: PDAL's text reader cannot take this layout. First convert it: "
            "optd reduce IN OUT.laz --percent 100."
        )
    with replacing(copy) as partial:
        pdal.write_ply(partial, source.columns(source.cloud.usable()))
    return reader_stage(copy) | crs, None
