"""Write what editors need: pdal_optd/__init__.pyi for the options, and the config's JSON schema.

Run `make stub` after changing an option or a key. A test fails while either is out of date.
"""

import inspect
import json
from pathlib import Path

import pdal_optd
from pdal_optd.config.schema import config_schema
from pdal_optd.support.package_data import SCHEMA

STUB = Path(pdal_optd.__file__).with_suffix(".pyi")
_RETURNS = {"rank": "Ranking", "reduce": "Result", "segment": "np.ndarray", "smooth": "np.ndarray"}
_HEAD = """\
# Written by scripts/write_stub.py from the options' definitions. Do not edit it.
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

"""


def _function(name: str) -> str:
    lines = []
    for parameter in inspect.signature(getattr(pdal_optd, name)).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY:
            lines += ["*"] * ("*" not in lines)
            spellings = dict.fromkeys([parameter.name, parameter.name.replace("colour", "color")])
            lines += [f"{spelling}: {parameter.annotation} = ..." for spelling in spellings]
        elif parameter.kind is not parameter.VAR_KEYWORD:
            default = "" if parameter.default is parameter.empty else " = ..."
            lines.append(f"{parameter.name}: {parameter.annotation.__name__}{default}")
    listed = "".join(f"    {line},\n" for line in lines)
    return f"def {name}(\n{listed}) -> {_RETURNS[name]}: ...\n"


def stub_text() -> str:
    homes = {
        name: getattr(getattr(pdal_optd, name), "__module__", "pdal_optd.version")
        for name in pdal_optd.__all__
        if name not in (*_RETURNS, "SNAKEFILE")
    }
    imports = sorted(f"from {home} import {name} as {name}\n" for name, home in homes.items())
    return _HEAD + "".join(imports) + "\nSNAKEFILE: str\n\n" + "".join(map(_function, _RETURNS))


def schema_text() -> str:
    """A line for each key and each definition, so that a change shows where it is."""
    parts = []
    for key, value in config_schema().items():
        if isinstance(value, dict):
            lines = ",\n".join(f'    "{name}": {json.dumps(own)}' for name, own in value.items())
            parts.append(f'  "{key}": {{\n{lines}\n  }}')
        else:
            parts.append(f'  "{key}": {json.dumps(value)}')
    return "{\n" + ",\n".join(parts) + "\n}\n"


if __name__ == "__main__":
    STUB.write_text(stub_text())
    SCHEMA.write_text(schema_text())
