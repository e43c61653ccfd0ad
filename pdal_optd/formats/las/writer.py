"""Write LAS records unchanged, or with a mark, and bring the header's counts and bounds
up to date.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import lazrs
import numpy as np

from pdal_optd.errors import DataError, warn
from pdal_optd.formats.las.changes import widened
from pdal_optd.formats.las.extra_bytes import extra_named, with_extras
from pdal_optd.formats.las.header import COMPRESSED, LASZIP, Header, Record
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.options import KEY_POINT
from pdal_optd.support.atomic import replacing

Pieces = Iterable[tuple[np.ndarray, np.ndarray]]  # records, and their mask


def take_records(records: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The same as `records[mask]`, but quicker."""
    rows, whole = np.flatnonzero(mask), records.view(f"V{records.itemsize}")
    taken = np.empty(len(rows), whole.dtype)
    in_parallel(
        lambda at: whole.take(rows[at], out=taken[at], mode="clip"), chunks(len(rows), 1 << 16)
    )
    return taken.view(records.dtype)


def _with_mark(header: Header, name: str) -> Header:
    if name == KEY_POINT or extra_named(header, name):
        return header
    if name.lower() in header.point_format.dimension_names:
        raise DataError(f"LAS has a dimension {name} of its own. Mark with another name.")
    return with_extras(header, {name: np.dtype("u1")})


def _marked(records: np.ndarray, mask: np.ndarray, header: Header, name: str) -> np.ndarray:
    marked = widened(records, header)
    extra = None if name == KEY_POINT else extra_named(header, name)
    flags = extra.stored(marked)[:, 0] if extra else header.standard(marked)["key_point"]
    if np.any(np.asarray(flags).astype(bool) & ~mask):
        warn(f"Some points had {name} set already. It now marks the chosen points only.")
    flags[:] = mask.astype(np.uint8)
    return marked


def _to_write(
    records: np.ndarray, mask: np.ndarray, header: Header, mark: str | None
) -> np.ndarray:
    if mark:
        return _marked(records, mask, header, mark)
    return np.ascontiguousarray(records) if mask.all() else take_records(records, mask)


def chosen_records(
    header: Header, pieces: Pieces, mark: str | None
) -> tuple[Header, Iterator[np.ndarray]]:
    """The records of each mask, or with `mark` all of them; and the header for those."""
    header = _with_mark(header, mark) if mark else header
    return header, (_to_write(records, mask, header, mark) for records, mask in pieces)


class Totals:
    """Counts and bounds for the header, gathered from the records on their way to the file."""

    def __init__(self, header: Header, with_times: bool = False) -> None:
        self._header = header
        self._returns = np.zeros(16, np.int64)
        self._ranges: dict[str, list[float]] = {name: [] for name in "XYZ"}
        self._zero_is_time = with_times
        if (with_times or header["minor"] >= 5) and "gps_time" in (header.dtype.names or ()):
            self._ranges["gps_time"] = []

    def of(self, batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Pass the batches on as bytes, and note their totals."""
        for records in filter(len, batches):
            numbers = records["bit_fields"] & (15 if self._header.format_id >= 6 else 7)
            self._returns += np.bincount(numbers, minlength=16)
            for name, ends in self._ranges.items():
                values = records[name]
                if name == "gps_time":  # for LAS 1.5, 0 is no time
                    values = values[np.isfinite(values) & ((values != 0) | self._zero_is_time)]
                ends += [values.min(), values.max()] if len(values) else []
            yield records.view(np.uint8)

    @property
    def times(self) -> tuple[float, float]:
        """The first GPS time and the last."""
        ends = self._ranges.get("gps_time") or [0.0]
        return min(ends), max(ends)

    def entered(self, header: Header) -> Header:
        """The header with the totals in it."""
        count, bounds = int(self._returns.sum()), []
        for axis, scale, offset in zip("XYZ", header.scales, header.offsets):
            ends = [float(end) * scale + offset for end in self._ranges[axis]] or [0.0]
            bounds += [max(ends), min(ends)]
        suits_legacy = header["legacy_count"] and count < 2**32 and header.format_id < 6
        has_legacy = header["minor"] < 4 or suits_legacy
        return header.with_fields(
            system=header["system"] if header["system"].strip(b"\0 ") else b"EXTRACTION",
            count=count,
            returns=self._returns[1:].tolist(),
            legacy_count=count if has_legacy else 0,
            legacy_returns=self._returns[1:6].tolist() if has_legacy else [0] * 5,
            bounds=bounds,
            times=self.times[::-1],
        )


def as_compressed(header: Header, description: bytes) -> Header:
    record = Record.new(LASZIP, "LASzip", description)
    return replace(
        header.with_fields(format=header.format_id | COMPRESSED), vlrs=(*header.vlrs, record)
    )


def _compress(file: BinaryIO, header: Header, batches: Iterable[np.ndarray]) -> Header:
    extra = header["record_length"] - header.point_format.size
    layout = lazrs.LazVlr.new_for_compression(header.format_id, extra)
    header = as_compressed(header, bytes(layout.record_data()))
    file.write(header.packed())
    compressor = lazrs.ParLasZipCompressor(file, layout)
    for batch in batches:
        compressor.compress_many(batch)
    compressor.done()
    return header


def _compress_by_laszip(file: BinaryIO, header: Header, batches: Iterable[np.ndarray]) -> Header:
    """For waveform formats: lazrs alters those fields in the formats 9 and 10."""
    import laszip

    zipper = laszip.LasZipper(file, header.with_fields(count=0, legacy_count=0).packed())
    for batch in batches:
        zipper.compress(batch)
    zipper.done()
    size = file.seek(0, 2)
    file.seek(0)
    (record,) = Header.read(file, size).records_of_kind(LASZIP)
    return as_compressed(header, record.data)


@contextmanager
def compressing() -> Iterator[None]:
    try:
        yield
    except lazrs.LazrsError as error:
        raise DataError(f"It could not be written ({error}). Check the free space.") from error


def write_las(target: Path, header: Header, batches: Iterable[np.ndarray]) -> None:
    with replacing(target) as partial, partial.open("w+b") as file:
        header = header.with_fields(format=header.format_id, evlrs_start=0, evlr_count=0)
        batches = (totals := Totals(header)).of(batches)
        with compressing():
            if target.suffix.lower() != ".laz":
                file.write(header.packed())
                file.writelines(batch.data for batch in batches)
                written = header
            else:
                has_waveforms = header.point_format.has_waveform_packet
                compress = _compress_by_laszip if has_waveforms else _compress
                written = compress(file, header, batches)
        if header.evlrs:
            written = written.with_fields(evlrs_start=file.seek(0, 2), evlr_count=len(header.evlrs))
            file.writelines(record.packed(extended=True) for record in header.evlrs)
        file.seek(0)
        file.write(totals.entered(written).packed())
