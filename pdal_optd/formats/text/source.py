"""The `Source` classes for text clouds, which keep the lines so that they can be
written as typed.
"""

from pathlib import Path

import numpy as np

from pdal_optd.formats.columns import ChangedSource, ColumnSource, with_narrow_colours
from pdal_optd.formats.interface import Columns, Reading, Source, Stage, UnfitForPdal
from pdal_optd.formats.text.reader import TextFile


class TextSource(ColumnSource):
    trusts_pdal = True

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path)
        self.file = TextFile(path, reading)
        self.text_columns = list(self.file.layout.texts)

    def read(self) -> tuple[Columns, str | None]:
        crs = "EPSG:4326" if self.file.layout.in_degrees else None
        return with_narrow_colours(self.file.columns), crs

    def changed(self, changes: Columns) -> Source:
        return ChangedText(self, changes)

    def pdal_reader(self) -> Stage:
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
        raise UnfitForPdal(self.path, "PDAL's text reader cannot take this layout")


class ChangedText(ChangedSource):
    def __init__(self, source: TextSource, changes: Columns) -> None:
        super().__init__(source, changes)
        self._file = source.file

    def write(self, target: Path, mask: np.ndarray) -> None:
        self._file.write(target, mask, None, self.changes())
