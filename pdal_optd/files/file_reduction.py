"""`FileReduction`: a request to reduce one file, with all that `optd reduce` takes beside the
options.
"""

from dataclasses import dataclass, field
from pathlib import Path

from pdal_optd.areas import check_areas_exist
from pdal_optd.cad import Shaping
from pdal_optd.errors import UsageError, warn
from pdal_optd.files.target import Target
from pdal_optd.formats import format_of, open_cloud, reader_of, writer_of
from pdal_optd.formats.interface import Source
from pdal_optd.formats.text.orders import columns_in
from pdal_optd.options import Options
from pdal_optd.support.addresses import Address
from pdal_optd.support.atomic import check_writable, refuse_overwriting

_PLOT_FORMATS = {".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".pdf": "pdf"}


def plot_format(path: Path) -> str:
    """Matplotlib's name for the format that a picture's name asks for."""
    if path.suffix.lower() not in _PLOT_FORMATS:
        raise UsageError(f"{path}: A plot's name ends in {', '.join(_PLOT_FORMATS)}.")
    return _PLOT_FORMATS[path.suffix.lower()]


@dataclass(frozen=True)
class FileReduction:
    source: Path
    target: Path
    options: Options
    columns: str | None = None
    plot: Path | None = None
    memory: int | None = None
    temp_dir: Path | None = None
    force: bool = False
    size: int | None = None  # in bytes; it takes the place of the options' count
    size_share: float | None = None  # the same, as a share of the source's size
    output_columns: str | None = None
    shaping: Shaping = field(default_factory=Shaping)

    @property
    def output(self) -> Target:
        return Target(self.target, self.output_columns, self.shaping)

    def most_bytes(self) -> int | None:
        if self.size_share is None:
            return self.size
        return int(self.size_share * self.source.stat().st_size)

    def check(self) -> None:
        """Raise for what can be seen to be wrong before the file is read."""
        for output in filter(None, (self.target, self.plot)):
            refuse_overwriting(output, self.source)
            check_writable(output)
        self.output.check(self.options)
        check_areas_exist(self.options.areas())
        if self.size_share and isinstance(self.source, Address):
            raise UsageError(f"{self.source}: Its size is not known. Give --size as in 50MB.")
        if self.plot:
            plot_format(self.plot)
        if self.memory is not None and (obstacle := self.why_not_on_disk()):
            raise UsageError(f"{self.source}: With --memory, {obstacle}.")

    def why_not_on_disk(self) -> str | None:
        """What keeps this reduction from working through the disk, in words; None if
        nothing does.
        """
        if not (reader_of(self.source).in_chunks and writer_of(self.target).in_chunks):
            return "only LAS and LAZ spill to disk. Convert the cloud, or split it into tiles"
        return "--save-plot needs the whole cloud in memory. Leave it out" if self.plot else None

    def open(self) -> Source:
        if self.columns and not reader_of(self.source).holds_text:
            warn(f"--columns does nothing for {self.source}, which is not text.")
        converts = format_of(self.source) is not writer_of(self.target) or bool(self.output_columns)
        # A list that does not tell its order is most likely in the one that its user works in.
        order = columns_in(self.output_columns or "xyz")
        return open_cloud(
            self.source,
            self.columns,
            every_column=converts,
            order_matters=converts or bool(self.options.areas()),
            northing_first=order.index("Y") < order.index("X"),
        )
