"""LAS extra bytes: the dimensions that follow the standard ones in a record, and their
descriptors.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np

from pdal_optd.errors import DataError
from pdal_optd.formats.las.header import Header, Record
from pdal_optd.support.encoding import readable

EXTRA_BYTES = ("LASF_Spec", 4)
TYPES = [np.dtype(code) for code in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")]
_SIZE = 192
_RANGE, _SCALED, _OFFSET = 2 | 4, 8, 16  # bits of a descriptor's options
_MOST_RECORD_BYTES = 2**16 - 1


def _descriptor(kind: int, options: int, name: str) -> bytes:
    return struct.pack("<2xBB32s156x", kind, options, name.encode())


@dataclass(frozen=True)
class Extra:
    """One extra dimension. The layout of its descriptor is in the LAS 1.4 specification."""

    descriptor: bytes
    start: int  # its first byte within a record

    @property
    def name(self) -> str:
        return readable(self.descriptor[4:36].split(b"\0")[0]).strip()

    @property
    def dtype(self) -> np.dtype:
        """Type 0 is plain bytes, and the types above 10 are two or three of one of the others."""
        return TYPES[(self.descriptor[2] - 1) % 10 if self.descriptor[2] else 0]

    @property
    def count(self) -> int:
        return (self.descriptor[2] + 9) // 10 if self.descriptor[2] else self.descriptor[3]

    @property
    def stop(self) -> int:
        return self.start + self.count * self.dtype.itemsize

    @property
    def is_scaled(self) -> bool:
        return bool(self.descriptor[2] and self.descriptor[3] & (_SCALED | _OFFSET))

    def stored(self, records: np.ndarray) -> np.ndarray:
        """Its values as they are stored: a view into the records, shaped (n, count)."""
        field = {"names": ["it"], "formats": [(self.dtype, (self.count,))], "offsets": [self.start]}
        return records.view(np.dtype(field | {"itemsize": records.itemsize}))["it"]  # type: ignore[call-overload]

    @property
    def scaling(self) -> tuple[list[float], list[float]]:
        """The scale and the offset of each of its numbers."""
        scale, offset = np.frombuffer(self.descriptor, "<f8", 6, 112).reshape(2, 3)[:, : self.count]
        options = self.descriptor[3] * self.is_scaled
        return (
            scale.tolist() if options & _SCALED else [1.0] * self.count,
            offset.tolist() if options & _OFFSET else [0.0] * self.count,
        )

    def values(self, records: np.ndarray) -> np.ndarray:
        if not self.is_scaled:
            return self.stored(records)
        scale, offset = map(np.array, self.scaling)
        return self.stored(records) * scale + offset


def _descriptors(record: Record) -> Iterator[bytes]:
    return (record.data[at : at + _SIZE] for at in range(0, len(record.data) - _SIZE + 1, _SIZE))


def extras_of(header: Header) -> list[Extra]:
    """The extra dimensions. They cover exactly the extra bytes, even where descriptors do not."""
    extras, start, end = [], header.point_format.size, header["record_length"]
    for descriptor in (d for r in header.records_of_kind(EXTRA_BYTES) for d in _descriptors(r)):
        extra = Extra(descriptor, start)
        if descriptor[2] > 30 or extra.stop > end:
            break
        extras += [extra] * bool(extra.count)
        start = extra.stop
    for at in range(start, end, 255):
        extras.append(Extra(_descriptor(0, min(end - at, 255), "ExtraBytes"), at))
    return extras


def extra_named(header: Header, name: str) -> Extra | None:
    return next((extra for extra in extras_of(header) if extra.name.lower() == name.lower()), None)


def with_descriptors(header: Header, extras: list[Extra]) -> Header:
    """The header for records that end with just these `extras`, in one VLR that describes all."""
    length = header.point_format.size + sum(extra.stop - extra.start for extra in extras)
    if max(length, len(extras) * _SIZE) > _MOST_RECORD_BYTES:
        raise DataError(f"LAS has no room for {len(extras)} extra dimensions. Write text.")
    described = Record.new(EXTRA_BYTES, "Extra bytes", b"".join(e.descriptor for e in extras))
    others = [record for record in header.vlrs if record.kind != EXTRA_BYTES]
    return replace(
        header.with_fields(record_length=length),
        vlrs=(*others, described) if extras else tuple(others),
        evlrs=tuple(record for record in header.evlrs if record.kind != EXTRA_BYTES),
    )


def _plain_extra(name: str, kind: np.dtype) -> Extra:
    return Extra(_descriptor(TYPES.index(kind) + 1, 0, name), 0)


def with_extras(header: Header, added: dict[str, np.dtype]) -> Header:
    """The header for longer records."""
    return with_descriptors(header, [*extras_of(header), *starmap(_plain_extra, added.items())])


def joined_extra(one: Extra, other: Extra) -> Extra | None:
    """A dimension that holds the stored values of both, and means the same by them; or None."""
    if one.count != other.count or one.scaling != other.scaling:
        return None
    kind = np.promote_types(one.dtype, other.dtype)
    # A double cannot hold every whole number of 64 bits.
    if kind.kind == "f" and any(
        e.dtype.kind != "f" and e.dtype.itemsize == 8 for e in (one, other)
    ):
        return None
    if kind in (one.dtype, other.dtype):
        return one if kind == one.dtype else other
    return None if one.is_scaled or one.count > 1 else _plain_extra(one.name, kind)


def without_ranges(record: Record) -> Record:
    """A VLR without the least and greatest values that it declares, as a subset has others."""
    if record.kind != EXTRA_BYTES:
        return record
    data = bytearray(record.data)
    for at in range(0, len(data) - _SIZE + 1, _SIZE):
        if data[at + 2] and data[at + 3] & _RANGE:
            data[at + 3] &= ~_RANGE
            data[at + 64 : at + 112] = bytes(48)
    return replace(record, data=bytes(data))
