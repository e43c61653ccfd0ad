"""A LAS header and its variable-length records, as the bytes that the file has."""

import math
import struct
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, BinaryIO

from pdal_optd.crs.las_header import crs_in_records
from pdal_optd.errors import DataError

if TYPE_CHECKING:
    import numpy as np

WAY_OUT = "Copy or export it again."
COPC_ENDING = ".copc.laz"
LASZIP = ("laszip encoded", 22204)
WAVEFORMS = ("LASF_Spec", 65535)
SIZES = (227, 227, 227, 235, 375, 393)  # the header's bytes, by minor version
# For each field: its first byte, its layout for `struct`, and the first minor version with it.
_FIELDS = {
    "encoding": (6, "H", 0),
    "minor": (25, "B", 0),
    "system": (26, "32s", 0),
    "software": (58, "32s", 0),
    "created": (90, "2H", 0),
    "size": (94, "H", 0),
    "points_start": (96, "I", 0),
    "vlr_count": (100, "I", 0),
    "format": (104, "B", 0),
    "record_length": (105, "H", 0),
    "legacy_count": (107, "I", 0),
    "legacy_returns": (111, "5I", 0),
    "scales": (131, "3d", 0),
    "offsets": (155, "3d", 0),
    "bounds": (179, "6d", 0),
    "waveforms_start": (227, "Q", 3),
    "evlrs_start": (235, "Q", 4),
    "evlr_count": (243, "I", 4),
    "count": (247, "Q", 4),
    "returns": (255, "15Q", 4),
    "times": (375, "2d", 5),
}
_VLR, _EVLR = struct.Struct("<20sH32s"), struct.Struct("<20sQ32s")
# For each point format without colour, the nearest one that has it.
WITH_COLOUR = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}
COMPRESSED = 128
DATES_FLAG = 1  # GPS times count from a date, and not from the start of their week
WAVEFORM_FLAGS = 2 | 4
WKT_FLAG = 16


def damaged(cause: str) -> DataError:
    return DataError(f"It is damaged or cut short: {cause}. {WAY_OUT}")


@dataclass(frozen=True)
class Record:
    """A variable-length record (VLR), or an extended one after the points (EVLR)."""

    identity: bytes  # two reserved bytes, the user and the record's number
    description: bytes
    data: bytes

    @staticmethod
    def new(kind: tuple[str, int], description: str, data: bytes) -> "Record":
        return Record(struct.pack("<2x16sH", kind[0].encode(), kind[1]), description.encode(), data)

    @property
    def kind(self) -> tuple[str, int]:
        user, number = struct.unpack("<2x16sH", self.identity)
        return user.split(b"\0")[0].decode("latin-1"), number

    def packed(self, extended: bool = False) -> bytes:
        layout = _EVLR if extended else _VLR
        return layout.pack(self.identity, len(self.data), self.description) + self.data


def _read_records(file: BinaryIO, count: int, extended: bool, end: int) -> tuple[Record, ...]:
    layout, records = _EVLR if extended else _VLR, []
    for _ in range(count):
        if not extended and file.tell() == end:
            break  # some writers count a record that they leave out
        start = file.tell()
        identity, length, description = layout.unpack(file.read(layout.size).ljust(layout.size))
        stop = start + layout.size + length
        if stop > end:
            raise damaged("a VLR runs past its end")
        record = Record(identity, description, b"")
        records.append(
            record if record.kind == WAVEFORMS else replace(record, data=file.read(length))
        )
        file.seek(stop)
    return tuple(records)


@dataclass(frozen=True)
class Header:
    """All of a file but its points. `block` is the fixed header, whose fields are read by name."""

    block: bytes
    vlrs: tuple[Record, ...] = ()
    padding: bytes = b""  # between the VLRs and the points
    evlrs: tuple[Record, ...] = ()

    @staticmethod
    def read(file: BinaryIO, size: int) -> "Header":
        """Read it from the start of a file of `size` bytes. Raises if its points are unreadable."""
        header = Header.read_unchecked(file, size)
        header._check()
        return header

    @staticmethod
    def read_unchecked(file: BinaryIO, size: int) -> "Header":
        """Read it without the checks that need laspy."""
        header = Header(file.read(SIZES[0]))
        if header.block[:4] != b"LASF":
            cause = "It does not start as a LAS file does" if header.block else "It is empty"
            raise DataError(f"{cause}. Check its extension, or export it again.")
        if size < SIZES[0] or not SIZES[0] <= header["size"] <= header["points_start"] <= size:
            raise damaged("its header does not fit in it")
        header = Header(header.block + file.read(header["size"] - SIZES[0]))
        header._check_version()
        vlrs = _read_records(file, header["vlr_count"], False, header["points_start"])
        padding = file.read(header["points_start"] - file.tell())
        file.seek(min(header["evlrs_start"], size))
        return Header(
            header.block, vlrs, padding, _read_records(file, header["evlr_count"], True, size)
        )

    def _check_version(self) -> None:
        if self.block[24] != 1 or self["minor"] >= len(SIZES) or self.format_id > 10:
            raise DataError(
                f"It is LAS {self.block[24]}.{self['minor']} with point format {self.format_id}, "
                "which pdal-optd does not know. Export it as LAS 1.4."
            )

    def _check(self) -> None:
        if self["record_length"] < self.point_format.size:
            raise damaged(f"its records are too short for point format {self.format_id}")
        if not all(map(math.isfinite, self.scales + self.offsets)) or not all(self.scales):
            raise DataError(f"Its header has no usable scale or offset. {WAY_OUT}")

    def _has(self, name: str) -> bool:
        place, layout, minor = _FIELDS[name]
        return self.block[25] >= minor and place + struct.calcsize(f"<{layout}") <= len(self.block)

    def __getitem__(self, name: str) -> Any:
        """A field's value; 0 for one that this version lacks."""
        place, layout, _ = _FIELDS[name]
        values = struct.unpack_from(f"<{layout}", self.block, place) if self._has(name) else (0,)
        return values if len(values) > 1 else values[0]

    def with_fields(self, **fields: Any) -> "Header":
        """A copy with other values. Fields that this version lacks are left out."""
        block = bytearray(self.block)
        for name, value in fields.items():
            if self._has(name):
                place, layout, _ = _FIELDS[name]
                values = value if isinstance(value, list | tuple) else [value]
                struct.pack_into(f"<{layout}", block, place, *values)
        return replace(self, block=bytes(block))

    def in_version(self, minor: int) -> "Header":
        """A copy in another minor version. Surplus bytes stay only if the header's size does."""
        known = (
            self.block
            if SIZES[minor] == SIZES[self["minor"]]
            else self.block[: SIZES[self["minor"]]]
        )
        return replace(self, block=known.ljust(SIZES[minor], b"\0")).with_fields(minor=minor)

    def with_colour(self) -> "Header":
        """A copy whose point format has colour, with the same extra bytes."""
        wider = self.with_fields(
            format=self["format"] - self.format_id + WITH_COLOUR.get(self.format_id, self.format_id)
        )
        added = wider.point_format.size - self.point_format.size
        return wider.with_fields(record_length=self["record_length"] + added)

    def packed(self) -> bytes:
        """Everything before the points."""
        rest = b"".join(record.packed() for record in self.vlrs) + self.padding
        size = len(self.block)
        placed = self.with_fields(
            size=size, points_start=size + len(rest), vlr_count=len(self.vlrs)
        )
        return placed.block + rest

    @property
    def scales(self) -> tuple[float, ...]:
        return tuple(self["scales"])

    @property
    def offsets(self) -> tuple[float, ...]:
        return tuple(self["offsets"])

    @property
    def format_id(self) -> int:
        return int(self["format"] & 63)

    @property
    def compressed(self) -> bool:
        return bool(self["format"] & COMPRESSED)

    @property
    def claimed_count(self) -> int:
        return int(self["count"] or self["legacy_count"])

    @cached_property
    def crs(self) -> str | None:
        records = {record.kind: record.data for record in (*self.vlrs, *self.evlrs)}
        return crs_in_records(records, bool(self["encoding"] & WKT_FLAG))

    @cached_property
    def point_format(self) -> Any:
        """laspy's description of the point format, without the extra bytes."""
        import laspy

        return laspy.PointFormat(self.format_id)

    @cached_property
    def dtype(self) -> "np.dtype":
        import numpy as np

        fields = self.point_format.dtype().descr
        extra = self["record_length"] - self.point_format.size
        return np.dtype([*fields, ("extra_bytes", f"V{extra}")] if extra else fields)

    def standard(self, records: "np.ndarray") -> Any:
        """The records' standard dimensions by laspy's names, to read or to set."""
        import laspy

        return laspy.PackedPointRecord(records, self.point_format)

    def records_of_kind(self, kind: tuple[str, int]) -> list[Record]:
        return [record for record in (*self.vlrs, *self.evlrs) if record.kind == kind]
