"""`Run`: everything that a report is made from."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.config import Config
from pdal_optd.config.search import SMALLEST
from pdal_optd.core.result import Outcome
from pdal_optd.crs.units import height_unit, length_unit
from pdal_optd.metrics.statistics import Statistics
from pdal_optd.metrics.table import Sheet
from pdal_optd.options import OPTIONS, Options
from pdal_optd.report import words
from pdal_optd.report.numbers import Units
from pdal_optd.report.samples import ReportSamples
from pdal_optd.report.shading import Delivered
from pdal_optd.report.view import View
from pdal_optd.selection.criteria import Criteria
from pdal_optd.support.las_classes import GROUND_LIKE, NOISE_CLASSES, class_name
from pdal_optd.support.lengths import Quantity


@dataclass(frozen=True)
class Candidates:
    options: dict[str, Options]  # by id
    sheet: Sheet

    @cached_property
    def settings(self) -> dict[str, str]:
        """For each candidate, the options that tell it from the others, in words."""
        varied = [n for n in OPTIONS if len({getattr(o, n) for o in self.options.values()}) > 1]
        return {name: words.settings(o, varied or None) for name, o in self.options.items()}


@dataclass(frozen=True)
class Run:
    name: str  # of the file or the survey
    config: Config
    criteria: Criteria  # with limits in the cloud's unit
    candidates: Candidates
    tried: Candidates | None  # those that a search tried
    selection: dict[str, Any]
    pipeline: list[dict[str, Any]]
    samples: ReportSamples
    statistics: Statistics  # of the chosen candidate
    crs: str | None
    area: float
    outcome: Outcome
    surface: tuple[Delivered, np.ndarray] | None  # what went to CAD, and its picture
    warnings: list[str]
    paths: list[Path]  # the files that warnings may name

    @property
    def options(self) -> Options:
        return self.candidates.options[self.selection["chosen"]]

    @cached_property
    def units(self) -> Units:
        """The units.

        Without a CRS they are metres if a length was typed with a unit, else unknown.
        """
        limits = [end for b in self.config.criteria.constraints for end in (b.low, b.high)]
        typed = [
            *limits,
            *(getattr(own, name) for own in self.options.reductions() for name in OPTIONS),
        ]
        assumed = "m" * any(isinstance(value, Quantity) for value in typed)
        return Units(length_unit(self.crs) or assumed, height_unit(self.crs) or assumed)

    @cached_property
    def is_terrain(self) -> bool:
        """Whether it is a terrain model, of which only heights matter."""
        thinning = [own for own in self.options.reductions() if own.percent not in (0, 100)]
        is_for_terrain = bool(thinning) and all(own.is_for_terrain for own in thinning)
        return bool(self.surface) or (is_for_terrain and not self.keeps_more_than_ground)

    @property
    def keeps_more_than_ground(self) -> bool:
        """Whether it has ground, and keeps points of classes that lie above that too."""
        kept = {int(code) for code, (count, _) in self.statistics.classes.items() if count}
        return self.statistics.on_ground and not kept <= {*GROUND_LIKE, *NOISE_CLASSES}

    def is_about(self, column: str) -> bool:
        """Whether a measure is worth showing. Terrain needs ground, and an attribute a request."""
        kind = column.partition("_")[0] + "_"
        relevant = {
            "tin_": self.statistics.on_ground or self.is_terrain,
            "gap_": not self.is_terrain or isinstance(self.options.max_gap, float),
            "colour_": self.options.preserve_colour,
            "intensity_": self.options.preserve_intensity,
        }
        is_asked = any(f"{asked}_".startswith(kind) for asked in self.criteria.columns())
        return relevant.get(kind, not self.is_terrain) or is_asked

    def corners(self, kind: str) -> np.ndarray:
        """The corners around all files' `extent`, or around their `box`, which leaves
        strays out.
        """
        each = np.array(
            [getattr(file, kind) for file in self.samples.files if file.box is not None]
        )
        return np.array([each[:, 0].min(axis=0), each[:, 1].max(axis=0)])

    @cached_property
    def view(self) -> View:
        return View(self.corners("box"), self.crs, self.units)

    @property
    def kind_of_points(self) -> str:
        """What the points that were considered are called."""
        codes, names = self.options.only_classes, self.config.report.class_names
        kind = "points"
        if codes:
            is_named = len(codes) == 1 and not class_name(codes[0], names).startswith("class ")
            kind = f"{class_name(codes[0], names)} points" if is_named else "selected points"
        return f"{kind} in the area" if self.options.only_area else kind

    def rules_in_words(self) -> list[tuple[object, ...]]:
        """As the headline's rules, but each with its points and its aim in words."""
        unit, names, rows = self.units.length, self.config.report.class_names, []
        for number, _, *figures in words.rule_rows(self.options, self.outcome):
            rule = self.options.rules[number - 1] if isinstance(number, int) else None
            taken = words.taken_by(rule, unit, names) if rule else "all others"
            asked = words.asked_by(self.options.for_rule(rule), unit)
            rows.append((number, taken[0].upper() + taken[1:], asked, *figures))
        return rows

    def headline(self) -> dict[str, Any]:
        """The facts that the report, the index and the terminal all give first."""
        totals = {
            name: sum(getattr(file, name) for file in self.samples.files)
            for name in ("before", "considered", "after", "bytes_before", "bytes_after")
        }
        totals["bytes_before"] *= all(file.bytes_before for file in self.samples.files)
        measures = self.statistics.columns()
        return totals | {
            "title": self.name,
            "chosen": self.selection["chosen"],
            "settings": words.settings(self.options),
            "reason": self.reason,
            "percent": 100 * totals["after"] / max(totals["considered"], 1),
            "points": self.kind_of_points,
            "tin_max": measures["tin_max"] if self.is_terrain else None,
            **{
                name: measures[name] if self.is_about(name) else None
                for name in ("mesh_rmse", "tin_rmse", "gap_max")
            },
            "unit": self.units.length,
            "rules": words.rule_rows(self.options, self.outcome),
        }

    @property
    def reason(self) -> str:
        count, search = len(self.candidates.options), self.config.search
        if count == 1 and self.tried and search and search.method == SMALLEST:
            return (
                f"Of the {len(self.tried.options)} reductions that were tried, this is the "
                "smallest that meets the requirements."
            )
        return words.reason(self.criteria, self.selection, count, self.config.report.class_names)
