"""The tables and charts of the candidates, and of what a search tried."""

from functools import partial
from typing import Any

import numpy as np

from pdal_optd.report import words
from pdal_optd.report.charts import Axis, Standing, criteria_space
from pdal_optd.report.figure import Picture
from pdal_optd.report.numbers import Scale
from pdal_optd.report.run import Candidates, Run
from pdal_optd.selection import pareto
from pdal_optd.selection.decision import Table

_ALWAYS_SHOWN = ("mesh_rmse", "tin_rmse", "gap_max")


def _standing(run: Run, candidates: Candidates, table: Table) -> Standing:
    costs = table.costs(run.criteria.objectives)
    feasible = ~np.isnan(costs).any(axis=1) & (table.columns["points"] > 0)
    for bound in run.criteria.constraints:
        feasible &= table.misses(bound) == 0
    front = np.zeros(len(feasible), bool)
    front[feasible] = pareto.ranks(costs[feasible]) == 1
    return Standing(
        front, feasible, np.array([o == run.options for o in candidates.options.values()])
    )


def _charted(run: Run) -> list[str]:
    """The columns to chart: the objectives, then the constraints, and at least two in all."""
    criteria = run.criteria
    columns = [o.column for o in criteria.objectives] + [b.column for b in criteria.constraints]
    columns = list(dict.fromkeys(columns))
    usual = ["points", "tin_rmse" if run.is_terrain else "mesh_rmse"]
    return columns if len(columns) > 1 else list(dict.fromkeys(columns + usual))[:2]


def comparison(run: Run, candidates: Candidates, with_chart: bool) -> dict[str, Any]:
    """The content of the templates' table of candidates, and its chart."""
    criteria, sheet = run.criteria, candidates.sheet
    columns = list(
        dict.fromkeys(["points", *criteria.columns(), *filter(run.is_about, _ALWAYS_SHOWN)])
    )
    table, names = sheet.table(columns), run.config.report.class_names
    bounds = [*criteria.constraints, *(b for method in criteria.methods for b in method.bounds)]
    axes = {
        column: Axis(
            column,
            words.plain_label(column, names),
            Scale.of(column, table.columns[column], run.units),
        )
        for column in columns
    }
    for bound in criteria.constraints:
        scale = axes[bound.column].scale
        for value in table.columns[bound.column][table.misses(bound) > 0]:
            scale = scale.telling(value, bound.low, bound.high)
        axes[bound.column] = axes[bound.column]._replace(scale=scale)
    standing = _standing(run, candidates, table)
    notes = list(sheet.cells("note").values()) if "note" in sheet.names else [""] * len(table.ids)
    rows = [
        {
            "id": name,
            "settings": candidates.settings[name],
            "note": notes[n],
            "chosen": standing.chosen[n],
            "feasible": standing.feasible[n],
            "cells": [
                (
                    float(table.columns[column][n]),
                    axes[column].scale.number(table.columns[column][n]),
                    any(table.misses(b)[n] > 0 for b in criteria.constraints if b.column == column),
                )
                for column in columns
            ],
        }
        for n, name in enumerate(table.ids)
    ]
    chart = None
    if with_chart:
        charted = [axes[column] for column in _charted(run)]
        chart = Picture.of(partial(criteria_space, table, charted, standing, bounds))
    return {"axes": list(axes.values()), "rows": rows, "chart": chart}
