"""Text with one point per line, as instruments, spreadsheets and people write it."""

from pathlib import Path
from typing import Any

from pdal_optd.formats.interface import Columns, Format, Output, Reading, Source


class Text(Format):
    name = "text"
    extensions = (".txt", ".xyz", ".csv", ".pts", ".asc", ".tsv")
    holds_text = True

    def claims(self, path: Path) -> bool:
        return path.name.lower().removesuffix(".gz").endswith(self.extensions)

    def result_extension(self, path: Path) -> str:
        return "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :]).lower()

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.text.source import TextSource

        return TextSource(path, reading)

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.text.source import ChangedText, TextSource
        from pdal_optd.formats.text.writer import write_columns

        if output.order:
            from pdal_optd.formats.text.point_list import write_point_list

            write_point_list(source, output, output.order)
        elif isinstance(source, TextSource):
            source.file.write(output.path, output.mask, output.mark)
        elif isinstance(source, ChangedText):
            source.write(output.path, output.mask)
        else:
            write_columns(output.path, source.columns_for(output), source.ranges)

    def pdal_options(self, path: Path, columns: Columns, las_header: Any) -> dict[str, Any]:
        from pdal_optd.formats.columns import decimals_for_pdal

        order = ",".join(f"{name}:{places}" for name, places in decimals_for_pdal(columns).items())
        delimiter = "," if path.suffix.lower() == ".csv" else " "
        return {"order": order, "quote_header": False, "delimiter": delimiter}
