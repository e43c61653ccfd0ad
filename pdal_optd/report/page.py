"""Put a report together, section by section."""

import datetime
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdal_optd.config.report import SECTIONS
from pdal_optd.crs.units import crs_name, is_geographic, is_on_the_earth
from pdal_optd.errors import note
from pdal_optd.kernels.threads import meanwhile
from pdal_optd.report import maps, record, words
from pdal_optd.report.baselines import Baselines
from pdal_optd.report.check_table import CheckTable
from pdal_optd.report.client_notes import for_client
from pdal_optd.report.colouring import Colouring, colourings
from pdal_optd.report.decision import comparison
from pdal_optd.report.figure import Drawing, Picture, image_as_png
from pdal_optd.report.html import render
from pdal_optd.report.numbers import Scale
from pdal_optd.report.outlines import outlines_of
from pdal_optd.report.requirements import requirements
from pdal_optd.report.run import Run
from pdal_optd.report.samples import Sample
from pdal_optd.report.scene import Scene
from pdal_optd.support.las_classes import class_name
from pdal_optd.support.lengths import significant

_VIEWED_POINTS = 220_000
_MOST_PRINTED_STAGES = 40


def _extent(run: Run) -> list[tuple[str, str, str]]:
    names, units = ["X", "Y", "Height"], [run.units.length] * 2 + [run.units.height]
    low, high = run.corners("extent")
    decimals = [3 if (high - low).max() < 30 else 2] * 3
    if is_geographic(run.crs):
        names[:2], units[:2], decimals[:2] = ("Longitude", "Latitude"), "°°", (7, 7)
    elif is_on_the_earth(run.crs):
        names[:2] = "Easting", "Northing"
    return [
        (name, f"{a:,.{places}f} {unit}", f"{b:,.{places}f} {unit}")
        for name, unit, places, a, b in zip(names, units, decimals, low, high)
    ]


def _densities(run: Run) -> list[str] | None:
    counts = run.statistics.original_heights.count, run.statistics.heights.count
    return [significant(count / run.area) for count in counts] if run.area else None


class _Solid:
    """A sample, ready to be seen in 3D."""

    def __init__(self, run: Run, sample: Sample) -> None:
        codes = list(map(int, run.statistics.classes))
        self.kept = sample.values["kept"]
        self.scene = Scene(run.view.place(sample.cloud.coordinates()))
        names = run.config.report.class_names
        self.colourings = colourings(sample, run.units, codes, names, run.is_terrain)
        wanted = [
            name for name in ("colour", "intensity") if getattr(run.options, f"preserve_{name}")
        ]
        self.first = next(name for name in (*wanted, "colour", "height") if name in self.colourings)

    @property
    def colouring(self) -> Colouring:
        return self.colourings[self.first]

    def stills(self, masks: dict[str, np.ndarray]) -> dict[str, Any]:
        images = self.scene.stills(self.colouring.rgb(), list(masks.values()))
        return {
            "images": [
                (title, int(mask.sum()), image_as_png(image))
                for (title, mask), image in zip(masks.items(), images)
            ],
            "legend": self.colouring.legend | {"palette": self.colouring.palette},
        }


def _view(run: Run, close: _Solid | None) -> dict[str, Any]:
    overview = run.samples.by_name["overview"]
    chances = np.random.default_rng(1).random(len(overview.cloud))
    whole = _Solid(run, overview.take(chances * len(chances) < _VIEWED_POINTS))
    solids = {"whole": whole} | ({"close": close} if close else {})
    still = close or whole
    return {
        "data": {
            name: solid.scene.for_viewer(solid.kept, solid.colourings)
            for name, solid in solids.items()
        },
        "first": whole.first,
        "points": {name: len(solid.kept) for name, solid in solids.items()},
        "stills": still.stills({"Before": np.ones_like(still.kept), "After": still.kept}),
    }


def _pictures(run: Run, sections: set[str], summary: dict[str, Any]) -> dict[str, Picture]:
    cloud, values = run.samples.by_name["overview"]
    xyz, view, drawings = cloud.coordinates(), run.view, dict[str, Drawing]()
    if "pictures" in sections:
        titles = [
            f"Before: {summary['considered']:,} points",
            f"After: {summary['after']:,} points",
        ]
        outlines = outlines_of(run.options, view)
        for name, above in (("top", True), ("side", False)):
            drawings[name] = maps.before_and_after(
                view, xyz, values["kept"], titles, above, outlines
            )
        if run.config.survey:
            drawings["tiles"] = partial(maps.tile_shares, view, run.samples.files)
        if run.surface:
            delivered, shading = run.surface
            own_view = replace(view, box=delivered.box)
            drawings["tin_surface"] = partial(maps.surface_map, own_view, shading, outlines)
    errors = {"Mesh, in 3D": values["in_3d"]} if run.is_about("mesh_rmse") else {}
    if run.is_about("tin_rmse") and not np.isnan(values["vertical"]).all():
        errors["Terrain, vertical"] = values["vertical"]
    if "errors" in sections and errors:
        drawings["errors"] = maps.error_maps(view, xyz, errors)
    return {name: Picture.of(draw) for name, draw in drawings.items()}


def _beside_blind(run: Run, close: _Solid | None) -> dict[str, Any] | None:
    """The content of the section that compares with blind thinning."""
    if (baselines := Baselines.of(run)) is None:
        return None
    # Rules and a terrain's bound each say what the points are for, and it is not an even spread.
    has_purpose = run.options.rules or run.surface or (run.is_terrain and run.options.bound)
    for advice in [] if has_purpose else baselines.advice(run):
        note(f"{run.name}: {advice}")
    each, rows = [statistics.columns() for statistics in baselines.statistics.values()], []
    for column in baselines.columns(run):
        values = [measures.get(column) for measures in each]
        if None not in values:
            scale = Scale.of(column, values, run.units)
            best = scale.text(min(value or 0 for value in values))
            rows.append(
                (
                    words.plain_label(column, {}),
                    [(scale.text(v), scale.text(v) == best) for v in values],
                )
            )
    names = run.config.report.class_names
    classes = [
        (class_name(int(code), names), [measures[f"kept_class_{code}"] for measures in each])
        for code in next(iter(baselines.statistics.values())).classes
    ]
    return {
        "titles": list(baselines.statistics),
        "rows": rows,
        "classes": classes if len(classes) > 1 else [],
        "sampled": baselines.sampled,
        "verdict": baselines.verdict(run),
        "stills": close.stills(baselines.close_up) if close else None,
    }


def report_page(run: Run) -> str:
    keys, summary, today = run.config.report, run.headline(), datetime.date.today()
    sections, several = set(SECTIONS) - set(keys.omit), len(run.candidates.options) > 1
    samples = run.samples.by_name
    close = _Solid(run, samples["close"]) if len(samples["close"].cloud) else None
    decides = "decision" in sections
    viewed = meanwhile(lambda: _view(run, close) if "view" in sections else None)
    # Matplotlib's style is global, so no other figure may be drawn until these are done.
    drawn = meanwhile(lambda: _pictures(run, sections, summary))
    blind = _beside_blind(run, close) if "baselines" in sections else None
    view, pictures = viewed(), drawn()
    checks = run.surface[0].checks if run.surface else []
    return render(
        "report.html",
        run=run,
        keys=keys,
        sections=sections - (set() if several else {"appendix"}),
        date=f"{today.day} {today:%B %Y}",
        crs=crs_name(run.crs),
        north=is_on_the_earth(run.crs),
        summary=summary,
        measures=run.statistics.columns(),
        way=words.way_of(run.options, run.units.length, keys.class_names),
        requirements=requirements(run),
        densities=_densities(run),
        extent=_extent(run),
        notes=list(dict.fromkeys(for_client(warning, run.paths) for warning in run.warnings)),
        shown=len(samples["overview"].cloud),
        view=view,
        pictures=pictures,
        classes=[
            (code, class_name(int(code), keys.class_names), *counts)
            for code, counts in run.statistics.classes.items()
        ],
        checks=CheckTable(checks, run.units.height) if checks else None,
        blind=blind,
        candidates=comparison(run, run.candidates, not run.tried) if decides and several else None,
        tried=comparison(run, run.tried, True) if decides and run.tried else None,
        label=lambda column: words.plain_label(column, keys.class_names),
        score_meaning=words.score_meaning,
        config=record.config_text(run),
        pipeline=record.pipeline_text(run),
        long_pipeline=len(run.pipeline) > _MOST_PRINTED_STAGES,
        versions=record.versions(run),
    )
