"""`optd init`: copy one of the workflow's config templates."""

from pathlib import Path

from pdal_optd.cli.common import argument, flag
from pdal_optd.errors import UsageError
from pdal_optd.support.atomic import write_text
from pdal_optd.support.package_data import SCHEMA, TEMPLATES
from pdal_optd.support.values import one_of

_NAMES = sorted(path.stem for path in TEMPLATES.glob("*.yaml"))
_SCHEMA_NAME = "optd.schema.json"


def init(
    target: Path = argument("[FILE]", "Where to write it; - prints it.", Path("config.yaml")),
    template: str = flag(
        "NAME", f"One of {', '.join(_NAMES)}.", "--template", "-t", default="basic"
    ),
    force: bool = flag("", "Replace a file that is there.", "--force"),
    schema: bool = flag(
        "",
        f"Also write {_SCHEMA_NAME}, from which editors complete the keys. With -, print it alone.",
        "--schema",
    ),
) -> None:
    """Write a config for `optd run` to start from.

    Example: optd init wires.yaml --template corridor
    """
    if str(target) in _NAMES:  # `optd init paper` means the template, not a file of that name
        target, template = Path("config.yaml"), str(target)
    text = (TEMPLATES / f"{one_of(*_NAMES)(template)}.yaml").read_text(encoding="utf-8")
    if str(target) == "-":
        return print(SCHEMA.read_text(encoding="utf-8") if schema else text, end="")
    if target.exists() and not force:
        raise UsageError(f"{target} exists. Name another file, or replace it with --force.")
    if schema:
        write_text(target.with_name(_SCHEMA_NAME), SCHEMA.read_text(encoding="utf-8"))
        text = f"# yaml-language-server: $schema={_SCHEMA_NAME}\n{text}"
    write_text(target, text)
    return print(f"Wrote {target}. Next: optd run CLOUD --config {target}")
