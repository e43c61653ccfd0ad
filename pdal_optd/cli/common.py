"""What several commands have in common: flags, tables and a progress bar."""

import inspect
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise, takewhile
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from pdal_optd.errors import warn
from pdal_optd.metrics.columns import readable
from pdal_optd.options import OPTIONS
from pdal_optd.support.console import say

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Columns = Annotated[
    str | None,
    typer.Option(
        metavar="LIST",
        help="A text cloud's columns, as in name,x,y,z; or pnezd; or the numbers of X, Y and Z.",
    ),
]
_SECONDS_BETWEEN_LINES = 10


def with_options(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command that takes `**options` a flag for each named option, or for all."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        flags = []
        for name in names or OPTIONS:
            about, default = OPTIONS[name].metadata, OPTIONS[name].default
            meaning = about["meaning"] + (f" Default: {default}." if default else "")
            flag = typer.Option(
                f"--{name.replace('_', '-')}",
                metavar=about["takes"] or None,
                help=meaning,
                show_default=False,
            )
            kind: Any = str | None if about["takes"] else bool
            if isinstance(default, tuple):  # lists add up
                kind = list[str] | None
            flags.append(
                inspect.Parameter(
                    name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=None if about["takes"] else False,
                    annotation=Annotated[kind, flag],
                )
            )
        *own, _ = inspect.signature(command).parameters.values()
        command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        command.__annotations__ |= {flag.name: flag.annotation for flag in flags}
        return command

    return decorate


class Command(TyperCommand):
    """Warns of a flag that is given twice, of which only the last counts."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [p for p in self.params if p.opts[0].startswith("-") and not p.multiple]
        flags = {flag: p for p in single for flag in p.opts if not getattr(p, "is_flag", False)}
        given = defaultdict(list)
        for argument, following in pairwise([*takewhile("--".__ne__, args), ""]):
            flag, joined, value = argument.partition("=")
            if flag in flags:
                given[flags[flag].opts[0]].append(value if joined else following)
        for flag, values in given.items():
            if len(set(values)) > 1:
                warn(f"{flag} is given as {' and '.join(values)}. Only {values[-1]} counts.")
        return super().parse_args(ctx, args)


def print_table(rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    cells = [[readable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for row in cells:
        padded = [
            cell.ljust(width) if n < text_columns else cell.rjust(width)
            for n, (cell, width) in enumerate(zip(row, widths))
        ]
        print("  ".join(padded).rstrip())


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
        if lines_in_logs and share and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            say(f"{stage}: {share:.0%} done, about {(last - started) * (1 / share - 1):.0f} s left")

    yield print_line
