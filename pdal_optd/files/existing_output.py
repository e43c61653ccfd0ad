"""Never lose a file that stands where the output is to go.

A file may be replaced unasked if an earlier run wrote it, or if all of its points are in the input.
"""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np

from pdal_optd.errors import OptdError, UsageError, about, silently, warn
from pdal_optd.files.own_outputs import is_own, remember
from pdal_optd.formats import open_cloud
from pdal_optd.formats.interface import Columns, Source
from pdal_optd.formats.text.source import TextSource
from pdal_optd.kernels.point_hashes import hashes_of
from pdal_optd.support.atomic import replacing
from pdal_optd.support.ranges import COLOURS, colour_in_eight_bits, ranges_of

_MARK = re.compile(rb"[\s,;|][01]$")  # the cell that `mark` adds to a line of text


def _hashes(columns: Columns, names: list[str]) -> np.ndarray:
    """A hash per point, blind to what a conversion changes: colours' low bytes and fine angles."""
    values = {name: columns[name] for name in names}
    ranges = ranges_of({name: values[name] for name in COLOURS if name in values})
    values |= {n: colour_in_eight_bits(values[n], own) for n, own in ranges.items() if n in values}
    if "ScanAngleRank" in values:
        values["ScanAngleRank"] = np.rint(values["ScanAngleRank"])
    return hashes_of(np.array(list(values.values()), float))


def _is_part_of(existing: Source, source: Source) -> bool:
    """Whether the source has each of its points, with every value: an edited copy is no part."""
    if existing.left_behind or existing.attachments:
        return False
    if isinstance(existing, TextSource) and isinstance(source, TextSource):
        lines = source.file.lines()
        return all(line in lines or _MARK.sub(b"", line) in lines for line in existing.file.lines())
    if existing.text_columns:
        return False
    known = next(source.column_batches(), {})
    missing, names = [np.empty(0, np.uint64)], []
    for columns in existing.column_batches():
        names = [name for name in columns if name in known and name != "KeyPoint"]
        if len(names) < 3 or any(
            values.max(initial=0) > 1 for n, values in columns.items() if n not in known
        ):
            return False  # it has a dimension of its own that is more than a mark
        missing.append(_hashes(columns, names))
    wanted = np.concatenate(missing)
    for columns in source.column_batches() if len(wanted) else ():
        wanted = wanted[~np.isin(wanted, _hashes(columns, names))]
    return not len(wanted)


def _would_be_lost(target: Path, source: Source | None, columns: str | None) -> bool:
    if not target.exists() or not target.stat().st_size or is_own(target):
        return False
    if source is None:
        return True
    try:
        with silently():
            is_text = isinstance(source, TextSource)
            return not _is_part_of(open_cloud(target, columns if is_text else None), source)
    except OptdError:
        return True


def _confirm(target: Path) -> None:
    question = f"{target} exists, and is not an earlier output. Replace it? [y/N] "
    print(question, end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise UsageError(f"{target} is left as it is. Name another output.")


def _second_name(target: Path) -> Path:
    """Give the file a second name, such as out.original.laz, which outlives its replacement."""
    real = target.resolve()
    stem, dot, extensions = (
        real.name.partition(".") if real.suffix.lower() == ".gz" else real.name.rpartition(".")
    )
    names = (f"{stem}.original{f'-{n}' * (n > 1)}{dot}{extensions}" for n in count(1))
    aside = next(path for path in map(real.with_name, names) if not os.path.lexists(path))
    with about(aside):
        try:
            os.link(real, aside)
        except OSError:  # memory sticks have no hard links
            with replacing(aside) as partial:
                shutil.copy2(real, partial)
    return aside


@contextmanager
def guarding(
    target: Path, source: Source | None, columns: str | None, force: bool
) -> Iterator[None]:
    """Protect an existing `target` while the block writes it, unless `force` is set.

    On a terminal it asks, and else the old file gets a new name. `source` is the cloud that the
    output is made from; a picture has none.
    """
    aside = None
    if not force and _would_be_lost(target, source, columns):
        if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
            _confirm(target)
        else:
            aside = _second_name(target)
    before = target.stat() if aside else None
    try:
        yield
    finally:
        if aside and before and os.path.samestat(before, target.stat()):  # it was not replaced
            aside.unlink()
        elif aside:
            warn(
                f"{target} was not an earlier output, so it is kept as {aside.name}. "
                "--force replaces it."
            )
    remember(target)
