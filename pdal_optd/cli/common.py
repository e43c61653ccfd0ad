"""What several commands have in common: flags, tables and a progress bar."""

import inspect
import os
import shutil
import sys
import textwrap
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import Field
from itertools import pairwise, takewhile, zip_longest
from typing import Any

import typer
from typer.core import TyperCommand

from pdal_optd.errors import UsageError, speak_in_flags, warn
from pdal_optd.metrics.columns import readable
from pdal_optd.options import CRITERIA, OPTIONS
from pdal_optd.support.console import say


def flag(takes: str, meaning: str, *names: str, default: object = None, **more: Any) -> Any:
    """The default of a parameter that is a flag. `takes` names its value; a switch has none."""
    default = default if takes else False
    return typer.Option(default, *names, metavar=takes or None, help=meaning, **more)


def argument(shown: str, meaning: str, default: object = ...) -> Any:
    """The default of a positional parameter. Our own message reports a file that cannot be read."""
    shows_default = default not in (..., None)
    return typer.Argument(
        default, metavar=shown, help=meaning, readable=False, show_default=shows_default
    )


JSON = flag("", "Print the result as JSON.", "--json")
COLUMNS = flag(
    "LIST", "A text cloud's columns, as in name,x,y,z; or pnezd; or the numbers of X, Y and Z."
)
CORES = flag("N", "How many cores to use. Default: all.", min=1)
MEMORY = flag("SIZE", "Stay within this much, such as 1GB, by spilling to disk.")
TEMP_DIR = flag("FOLDER", "Where to spill. Default: TMPDIR if set, else the output's folder.")
FORCE = flag("", "Replace OUTPUT, even if it is not an earlier output.", "--force")
SOURCE = argument("INPUT", "The cloud: LAS, LAZ, E57, PLY, PCD, PTX or text.")
TARGET = argument("OUTPUT", "Its extension gives the format.")
_SECONDS_BETWEEN_LINES = 10
# The help of a command with many flags has them under these headings, and the rest last.
_GROUPS = {
    "How much to keep (give one)": (*CRITERIA, "size", "max_gap"),
    "How to choose": (
        "method",
        "rules",
        "fewest",
        "smooth",
        "neighbours",
        "coverage",
        "strip_width",
        "axis",
    ),
    "What to favour": (
        *(name for name in OPTIONS if name.startswith("preserve_")),
        "attribute_weight",
        "colour_distance",
    ),
    "Which points take part": ("only_classes", "only_area", "keep_classes", "noise"),
    "For a surface": ("break_lines", "max_void", "max_edge"),
    "Large files": ("memory", "temp_dir", "cores"),
}
# Of those many, `-h` shows only these, and `--help` all.
_EVERYDAY = (
    *("percent", "count", "max_error", "rms_error", "size", "method", "preserve_objects"),
    *("rules", "only_classes", "only_area", "memory", "output_dir", "example"),
)
_FEW_FLAGS = 15
_LEAST_WRAPPED = 24  # characters in a column whose words are wrapped


def read_flag(name: str, typed: str | None, reader: Callable[[str], Any]) -> Any:
    try:
        return None if typed is None else reader(typed)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


def use_cores(cores: int | None) -> None:
    """Call it before numba and lazrs are first imported."""
    if cores:
        os.environ.update(NUMBA_NUM_THREADS=str(cores), RAYON_NUM_THREADS=str(cores))


def _spellings(name: str) -> list[str]:
    usual = f"--{name.replace('_', '-')}"
    if name == "rules":  # each flag gives one
        return ["--rule", usual]
    return list(dict.fromkeys([usual, usual.replace("colour", "color")]))


def with_options(
    known: Mapping[str, Field],
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command that takes `**options` a flag for each of these."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        flags = []
        for name, option in known.items():
            takes, default = option.metadata["takes"], option.default
            meaning = option.metadata["meaning"] + (f" Default: {default}." if default else "")
            kind: Any = str | None if takes else bool
            if isinstance(default, tuple):  # a list's flag may be given more than once
                kind = list[str] | None
            own_flag = flag(takes, meaning, *_spellings(name))
            keyword = inspect.Parameter.KEYWORD_ONLY
            flags.append(inspect.Parameter(name, keyword, default=own_flag, annotation=kind))
        *own, _ = inspect.signature(command).parameters.values()
        command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        command.__annotations__ |= {added.name: added.annotation for added in flags}
        return command

    return decorate


class Command(TyperCommand):
    """Groups its help by job, and warns of a flag that is given twice."""

    _wants_brief_help = False

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [p for p in self.params if not p.opts[0].startswith("-")]
        return [*(p.metavar or str(p.name).upper() for p in arguments), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {p: record for p in self.get_params(ctx) if (record := p.get_help_record(ctx))}
        groups = _GROUPS if len(records) > _FEW_FLAGS else {}
        sections = {"Arguments": [p for p in records if not p.opts[0].startswith("-")]}
        if is_brief := bool(groups) and self._wants_brief_help:
            shown = [*sections["Arguments"], *(p for p in records if p.name in _EVERYDAY)]
            records = {p: records[p] for p in shown}
        for title, names in groups.items():
            sections[title] = [p for name in names for p in records if p.name == name]
        placed = [p for section in sections.values() for p in section]
        rest = "Input and output" if groups else "Options"
        sections[rest] = [p for p in records if p not in placed]
        for title in filter(sections.get, sections):
            rows = map(records.__getitem__, sections[title])
            with formatter.section(title):  # without the Python types that Typer adds
                formatter.write_dl(
                    [
                        (term.partition(" <")[0], text.removesuffix("  [required]"))
                        for term, text in rows
                    ]
                )
        if is_brief:
            formatter.write(
                f"\nThese are the everyday options. `{ctx.command_path} --help` has all."
            )

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._wants_brief_help = "-h" in args and "--help" not in args
        if any(p.name == "crs" for p in self.params):  # elsewhere, options are a config's keys
            speak_in_flags()
        single = [p for p in self.params if p.opts[0].startswith("-") and not p.multiple]
        flags = {name: p for p in single for name in p.opts if not getattr(p, "is_flag", False)}
        given = defaultdict(list)
        for word, following in pairwise([*takewhile("--".__ne__, args), ""]):
            name, joined, value = word.partition("=")
            if name in flags:
                given[flags[name].opts[0]].append(value if joined else following)
        for name, values in given.items():
            if len(set(values)) > 1:
                warn(f"{name} is given as {' and '.join(values)}. Only {values[-1]} counts.")
        return super().parse_args(ctx, args)


def _print_columns(cells: list[list[str]], widths: list[int], text_columns: int) -> None:
    for row in cells:
        wrapped = [
            textwrap.wrap(cell, width, break_long_words=False, break_on_hyphens=False)
            for cell, width in zip(row, widths)
        ]
        for line in zip_longest(*wrapped, fillvalue=""):
            padded = [
                cell.ljust(width) if n < text_columns else cell.rjust(width)
                for n, (cell, width) in enumerate(zip(line, widths))
            ]
            print("  ".join(padded).rstrip())


def print_table(rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    """Within the terminal's width: words wrap, and columns that do not fit follow below."""
    cells = [[readable(cell) for cell in row] for row in rows]
    line_width = shutil.get_terminal_size().columns
    widths = [max(1, *map(len, column)) for column in zip(*cells)]
    widest = max(range(text_columns), key=widths.__getitem__)
    excess = sum(widths) + 2 * (len(widths) - 1) - line_width
    longest_word = max(len(word) for row in cells for word in row[widest].split() or [""])
    least = max(_LEAST_WRAPPED, longest_word * (widest < len(widths) - 1))
    widths[widest] = min(max(widths[widest] - excess, least), widths[widest])
    blocks = [[0]]
    for column in range(1, len(widths)):
        if (
            sum(widths[n] + 2 for n in blocks[-1]) + widths[column] > line_width
            and len(blocks[-1]) > 1
        ):
            blocks.append([0])
        blocks[-1].append(column)
    for number, block in enumerate(blocks):
        print(end="\n" * bool(number))
        texts = sum(column < text_columns for column in block)
        _print_columns(
            [[row[n] for n in block] for row in cells], [widths[n] for n in block], texts
        )


@contextmanager
def progress_bar(lines_in_logs: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes a stage's name and the share done."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(
            console=Console(stderr=True), transient=True, speed_estimate_period=3600
        ) as bar:
            task = bar.add_task("Starting", total=1)
            yield lambda stage, share: bar.update(task, description=stage, completed=share)
        return
    started, last = time.monotonic(), 0.0

    def print_line(stage: str, share: float) -> None:
        nonlocal last
        if lines_in_logs and 0 < share < 1 and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            say(f"{stage}: {share:.0%} done, about {(last - started) * (1 / share - 1):.0f} s left")

    yield print_line
