"""The Typer application, which puts the commands together."""

import typer

from pdal_optd.cli.common import Command, flag
from pdal_optd.cli.copc import copc
from pdal_optd.cli.doctor import doctor
from pdal_optd.cli.init import init
from pdal_optd.cli.photo import colour, resect
from pdal_optd.cli.pipeline import pipeline
from pdal_optd.cli.reduce import reduce
from pdal_optd.cli.run import demo, run
from pdal_optd.cli.select import select
from pdal_optd.cli.smooth_and_segment import segment, smooth
from pdal_optd.cli.stats import stats
from pdal_optd.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pdal-optd {__version__}")
        raise typer.Exit


@app.callback()
def _optd(
    version: bool = flag("", "Print the version.", "--version", callback=_print_version),
    debug: bool = flag("", "Show a traceback with an error.", "--debug"),
) -> None:
    """Thin a point cloud to the original points that carry its shape.

    Example: optd reduce in.laz out.laz --percent 10 --method surface
    """


for command in (reduce, copc, stats, run, select, smooth, segment, init, pipeline, demo, doctor):
    app.command(cls=Command)(command)

photo = typer.Typer(no_args_is_help=True, help="Orient photos, and colour a scan with them.")
photo.command(cls=Command)(resect)
photo.command(cls=Command)(colour)
photo.command("color", cls=Command, hidden=True)(colour)
app.add_typer(photo, name="photo")
