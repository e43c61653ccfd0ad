"""`optd select`: apply a config's criteria to any table of candidates."""

import json
from pathlib import Path

from pdal_optd.cli.common import (
    JSON,
    argument,
    flag,
    print_table,
)
from pdal_optd.errors import about


def select(
    table: Path = argument("TABLE", "A CSV file with one candidate per row."),
    config: Path = flag(
        "FILE", "The constraints, objectives and methods.", "--config", "-c", default=...
    ),
    as_json: bool = JSON,
) -> None:
    """Choose among the candidates of any table.

    Example: optd select candidates.csv --config config.yaml
    """
    from pdal_optd.config import criteria_of
    from pdal_optd.config.yaml_file import read_yaml
    from pdal_optd.metrics.limits import in_units
    from pdal_optd.metrics.table import read_sheet
    from pdal_optd.report.words import reason
    from pdal_optd.selection.decision import decide

    criteria = criteria_of(read_yaml(config))
    sheet = read_sheet(table, criteria.columns())
    with about(table):
        criteria, candidates = in_units(criteria, *sheet.units()), sheet.table(criteria.columns())
        selection = decide(candidates, criteria)
    if as_json:
        return print(json.dumps(selection, indent=2))
    print(f"Chosen: {selection['chosen']}. {reason(criteria, selection, len(candidates.ids), {})}")
    print(f"Pareto set: {', '.join(selection['pareto'])}\n")
    rows = [
        (choice["method"], choice["id"], choice["scores"][choice["id"]])
        for choice in selection["choices"]
    ]
    return print_table([("Method", "Choice", "Score"), *rows], text_columns=2)
