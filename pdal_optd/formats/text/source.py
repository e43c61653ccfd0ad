"""A text cloud as a source."""

from pathlib import Path

import numpy as np

from pdal_optd.formats.columns import ChangedSource, Columns, ColumnSource, with_narrow_colours
from pdal_optd.formats.interface import Reading, Source, Stage
from pdal_optd.formats.text.reader import TextFile


class TextSource(ColumnSource):
    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path)
        self.file = TextFile(path, reading)
        self.text_columns = self.file.layout.texts

    def read(self) -> tuple[Columns, str | None]:
        return with_narrow_colours(
            self.file.columns
        ), "EPSG:4326" if self.file.layout.in_degrees else None

    def changed(self, changes: Columns) -> Source:
        return ChangedText(self, changes)

    def pdal_reader(self, copy: Path | None) -> Stage:
        if self.file.suits_pdal:
            layout = self.file.layout
            separator = layout.dialect.separator or " "
            return {
                "type": "readers.text",
                "filename": str(self.path),
                **({"override_srs": self.cloud.crs} if self.cloud.crs else {}),
                "skip": layout.first_row,
                "header": separator.join(sorted(layout.numbers, key=layout.numbers.__getitem__)),
                "separator": separator,
            }
        return self.plain_reader(copy, "PDAL's text reader cannot take this layout")


class ChangedText(ChangedSource):
    def __init__(self, source: TextSource, changes: Columns) -> None:
        super().__init__(source, changes)
        self._file = source.file

    def write(self, target: Path, mask: np.ndarray) -> None:
        self._file.write(target, mask, None, self.changes())
