"""Write LAS records as they are, or with a mark."""

import copy
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import laspy
import lazrs
import numpy as np

from pdal_optd.errors import DataError, warn
from pdal_optd.formats.las.reader import kind_of
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.options import KEY_POINT
from pdal_optd.support.atomic import replacing

_EXTRA_BYTES = ("LASF_Spec", 4)


def take_records(records: np.ndarray, mask: np.ndarray) -> np.ndarray:
    rows, whole = np.flatnonzero(mask), records.view(f"V{records.itemsize}")
    taken = np.empty(len(rows), whole.dtype)
    in_parallel(
        lambda at: whole.take(rows[at], out=taken[at], mode="clip"), chunks(len(rows), 1 << 16)
    )
    return taken.view(records.dtype)


def _with_dimension(header: Any, name: str) -> Any:
    """The header with one more byte per record, described after the existing extra bytes."""
    header = copy.deepcopy(header)
    described = next((v for v in header.vlrs if kind_of(v) == _EXTRA_BYTES), None)
    descriptors = described.record_data_bytes() if described else b""

    def descriptor(kind: int, size: int, label: str) -> bytes:
        return struct.pack("<2xBB32s156x", kind, size, label.encode())

    for dimension in list(header.point_format.extra_dimensions)[len(descriptors) // 192 :]:
        descriptors += descriptor(0, dimension.num_bits // 8, dimension.name)
    header.vlrs[:] = [v for v in header.vlrs if v is not described]
    header.vlrs.append(
        laspy.VLR(*_EXTRA_BYTES, "Extra bytes", descriptors + descriptor(1, 0, name))
    )
    header.point_format.add_extra_dimension(laspy.ExtraBytesParams(name, "u1"))
    return header


def _marked(records: np.ndarray, mask: np.ndarray, header: Any, name: str) -> Any:
    points = laspy.PackedPointRecord.zeros(len(records), header.point_format)
    as_bytes = points.array.view(np.uint8).reshape(len(records), header.point_format.size)
    as_bytes[:, : records.itemsize] = records.view(np.uint8).reshape(-1, records.itemsize)
    if np.any(np.asarray(points[name]).astype(bool) & ~mask):
        warn(f"Some points had {name} set already. It now marks the chosen points only.")
    points[name] = mask.astype(np.uint8)
    return points


def write_las(
    target: Path, header: Any, pieces: Iterable[tuple[np.ndarray, np.ndarray]], mark: str | None
) -> None:
    """Write (records, mask) pairs: the records of the mask, or with `mark` all of them."""
    if mark:
        extra = {name.lower(): name for name in header.point_format.extra_dimension_names}
        if mark != KEY_POINT and mark.lower() in header.point_format.standard_dimension_names:
            raise DataError(
                f"{target}: LAS has a dimension {mark} of its own. Mark with another name."
            )
        if mark != KEY_POINT and mark.lower() not in extra:
            header = _with_dimension(header, mark)
        mark = "key_point" if mark == KEY_POINT else extra.get(mark.lower(), mark)
    compress = target.suffix.lower() == ".laz"
    # lazrs alters the waveform fields of formats 9 and 10.
    backend = laspy.LazBackend.Laszip if compress and header.point_format.id > 8 else None
    with replacing(target) as partial, partial.open("w+b") as file:
        try:
            with laspy.LasWriter(file, header, compress, backend, False, "replace") as writer:
                for records, mask in pieces:
                    writer.write_points(
                        _marked(records, mask, header, mark)
                        if mark
                        else laspy.PackedPointRecord(
                            take_records(records, mask), header.point_format
                        )
                    )
                if header.evlrs:
                    writer.write_evlrs(header.evlrs)
        except (lazrs.LazrsError, laspy.LaspyException) as error:
            raise DataError(f"It could not be written ({error}). Check the free space.") from error
