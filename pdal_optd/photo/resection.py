"""Resection: find each photo's camera from control points.

Each photo gets the camera with the least error in the image first (one_photo.py, checks.py). Photos
that share points are then adjusted together, against the error on the ground too (front.py).
"""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdal_optd.errors import DataError, UsageError, about, entry_point, named, note, setting, warn
from pdal_optd.photo import checks
from pdal_optd.photo.camera import K2, MODELS, PARAMETERS
from pdal_optd.photo.cameras_file import SHOWN, STORED, UNSAID, warn_of_turned_photos
from pdal_optd.photo.control import Control, control_of, read_control
from pdal_optd.photo.front import BALANCED, Block, Sightings, Solution, choose
from pdal_optd.photo.one_photo import Fit, fits_for
from pdal_optd.photo.scaling import Scaling
from pdal_optd.support import values
from pdal_optd.support.atomic import FORMAT
from pdal_optd.version import __version__

_DOUBTFUL = 0.05  # a camera whose place is this uncertain, as a share of its distance
_MOST_LEFT_OUT = 3  # of a photo's points
_BADLY_CHECKED = 10  # times the control points' RMS
_FAR_WORSE = 9  # times the least image error


class _Oriented(NamedTuple):
    fit: Fit
    left_out: list[int]  # rows of the table
    uncertainty: float


def _orient(control: Control, rows: np.ndarray, model: str, scaling: Scaling) -> _Oriented:
    """The camera for one photo's control `rows`. The `control` is scaled."""
    free, left_out = MODELS[model], list[int]()
    checks.check_layout(control.ground[rows], free)
    while True:
        ground, image = control.ground[rows], control.image[rows]
        fit = fits[0] if (fits := fits_for(ground, image, free)) else None
        if fit and model == "radial" and fit.redundancy > 4:
            finer = fit.refined([*free, K2])
            fit = finer if checks.is_significant(fit, finer, 0.01) else fit
        suspect = checks.find_suspect(fit, ground, image, fit.free if fit else free, scaling.noise)
        if suspect is None:
            break
        row, is_dropped = rows[suspect.row], suspect.is_ruinous and len(left_out) < _MOST_LEFT_OUT
        warn(
            f"Point {control.points[row]} in {control.photos[row]} looks mistyped: it is "
            f"{suspect.miss * scaling.image:,.1f} from where the others put it. "
            + ("It is left out; mend it." if is_dropped else "Mend it, or set its use to check.")
        )
        if not is_dropped:
            break
        left_out, rows = [*left_out, row], np.delete(rows, suspect.row)
    if fit is None:
        raise checks.no_camera(ground, free)
    return _Oriented(fit, left_out, checks.uncertainty(fit, fits[1:], scaling.noise))


def _warn_of_doubts(photo: str, oriented: _Oriented) -> None:
    if checks.is_poor(oriented.fit):
        warn(f"The camera of {photo} fits its points poorly. Check them, or try the model radial.")
    elif oriented.uncertainty > _DOUBTFUL:
        warn(
            f"The place of the camera of {photo} is uncertain by {oriented.uncertainty:.0%} of its "
            "distance, so it holds only among its points. Add some, both near and far."
        )
    if oriented.fit.side < 0:
        warn(
            f"{photo} fits only as a mirror image. Check that X and Y are not swapped, and that "
            "rows count from the top, or y from the bottom."
        )


def _orient_all(control: Control, model: str, scaling: Scaling) -> dict[str, _Oriented]:
    """The photos that can be oriented. The others get a warning, or an error if none can."""
    oriented, refusals = {}, []
    for photo in dict.fromkeys(control.photos):
        rows = np.flatnonzero((control.photos == photo) & ~control.is_check)
        try:
            oriented[photo] = _orient(control, rows, model, scaling)
        except DataError as error:
            refusals.append(f"{photo} gets no camera. {error}")
        else:
            _warn_of_doubts(photo, oriented[photo])
    if not oriented:
        raise DataError(refusals[0] + f" Nor do {len(refusals) - 1} more." * (len(refusals) > 1))
    for refusal in refusals:
        warn(refusal)
    return oriented


def _sightings(control: Control, photos: list[str]) -> Sightings:
    numbers = np.array([photos.index(photo) for photo in control.photos], int)
    return Sightings.of(control.points, numbers, control.ground, control.image)


def _trade_off(
    control: Control, oriented: dict[str, _Oriented], weight: float | str | None
) -> tuple[Solution, list[Solution]]:
    """The chosen cameras, and the front; which is empty if there is no ground error."""
    cameras = np.array([own.fit.parameters for own in oriented.values()])
    every = _sightings(control, list(oriented))
    if not (shared := every.well_intersected(cameras)).any():
        note(
            "No point is seen in two photos from different places, so only the image error exists."
            + f" {named('weight')} does nothing." * (weight is not None)
        )
        return Solution(0.0, cameras, np.nan, sum(own.fit.error for own in oriented.values())), []
    free = np.array([np.isin(np.arange(PARAMETERS), own.fit.free) for own in oriented.values()])
    front = Block(every, every.take(shared), free).front(
        cameras, weight if isinstance(weight, float) else None
    )
    chosen = choose(front, weight)
    if (ratio := chosen.image_error / max(front[0].image_error, 1e-20)) > _FAR_WORSE:
        warn(
            f"For their gain on the ground, these cameras miss the points in the photos by "
            f"{ratio**0.5:.1f} times the least. For colouring, {setting('weight', 0)} is better."
        )
    return chosen, front


def _residuals(
    control: Control, uses: np.ndarray, photos: list[str], cameras: np.ndarray, scaling: Scaling
) -> list[dict[str, Any]]:
    """A row for each point and use, with its residual in each photo, and on the ground."""
    rows = []
    for use in ("control", "check", "left out"):
        if not len((own := control.take(uses == use)).points):
            continue
        sightings = _sightings(own, photos)
        in_image = sightings.image_residuals(cameras) * scaling.image * scaling.flip
        shared, on_ground = sightings.well_intersected(cameras), {}
        if shared.any():
            misses = sightings.take(shared).ground_residuals(cameras) * scaling.ground
            on_ground = dict(zip(dict.fromkeys(own.points[shared]), misses.tolist()))
        for point in dict.fromkeys(own.points):
            at = own.points == point
            image = dict(zip(own.photos[at], np.nan_to_num(in_image[at]).tolist()))
            rows.append(
                {"point": point, "use": use, "ground": on_ground.get(point), "image": image}
            )
    return rows


def _warn_of_check_points(residuals: list[dict[str, Any]], usual: float) -> None:
    for row in (row for row in residuals if row["use"] == "check"):
        photo, miss = max(
            ((p, np.hypot(*xy)) for p, xy in row["image"].items()), key=lambda p: p[1]
        )
        if miss > _BADLY_CHECKED * usual:
            warn(
                f"Check point {row['point']} in {photo} is {miss:,.1f} off. It looks mistyped, or "
                "else the camera does not hold there: add a control point near it."
            )


def resect_control(typed: Control, model: str, weight: float | str | None) -> dict[str, Any]:
    scaling = Scaling.of(typed)
    order = {point: number for number, point in enumerate(dict.fromkeys(typed.points))}
    control = scaling.applied_to(
        typed.take(np.argsort([order[p] for p in typed.points], kind="stable"))
    )
    oriented = _orient_all(control, model, scaling)
    photos, uses = list(oriented), np.where(control.is_check, "check", "control").astype(object)
    uses[[row for own in oriented.values() for row in own.left_out]] = "left out"
    uses[[photo not in oriented for photo in control.photos]] = "unused"
    fitted = control.take(uses == "control")
    chosen, front = _trade_off(fitted, oriented, weight)
    residuals = _residuals(control, uses, photos, chosen.cameras, scaling)
    usual = max((chosen.image_error / len(fitted.points)) ** 0.5, scaling.noise) * scaling.image
    _warn_of_check_points(residuals, usual)

    def errors(solution: Solution) -> dict[str, float | None]:
        return {
            "weight": solution.weight,
            "ground_error": solution.ground_error * scaling.ground**2 if front else None,
            "image_error": solution.image_error * scaling.image**2,
        }

    cameras = {
        photo: scaling.camera_record(photo, parameters, own.fit.image, own.fit.side < 0)
        | {"uncertainty": own.uncertainty}
        for (photo, own), parameters in zip(oriented.items(), chosen.cameras)
    }
    facts = {"format": FORMAT, "version": __version__, "model": model, **errors(chosen)}
    facts |= {"image_axes": "x,y" if typed.y_up else "column,row", "crs": typed.crs}
    return facts | {"cameras": cameras, "front": list(map(errors, front)), "residuals": residuals}


def _weight(value: object) -> float | str:
    return BALANCED if values.word(value) == BALANCED else float(values.within(0, 1)(value))


def _checked(name: str, value: object, read: Callable[[object], Any]) -> Any:
    try:
        return read(value)
    except UsageError as error:
        raise UsageError(f"{named(name)}: {error}") from None


@entry_point
def resect(
    control: str | os.PathLike | Iterable[Mapping[str, Any]],
    model: str = "collinearity",
    weight: float | str | None = None,
    crs: str | None = None,
    pixels: str | None = None,
) -> dict[str, Any]:
    """Find each photo's camera from control points, with no starting values.

    Parameters
    ----------
    control : path, or iterable of mappings
        A table with a row per point and photo: `point`, `X`, `Y`, `Z`,
        `photo`, and `column` and `row` (or `x` and `y`, with y up). An
        optional `use` is "control" or "check". The file may also be
        OpenDroneMap's gcp_list.txt.
    model : str, default "collinearity"
        "collinearity" has nine parameters, "radial" adds lens distortion, and
        "matrix" is any 3 x 4 matrix.
    weight : float or "balanced", optional
        Where photos share points: the ground error's share against the image
        error's, from 0 to 1; or the paper's balanced choice. By default, the
        nearest to that whose image RMS is within 1.5 times the least.
    crs : str, optional
        The scan's CRS, to which the points of a gcp_list.txt are projected.
    pixels : str, optional
        For a photo that its EXIF orientation turns: whether pixels count as
        it is "shown", which is the default, or "stored", as in OpenDroneMap.

    Returns
    -------
    dict
        The content of cameras.json, which `colour` takes. Its `cameras` has
        each photo's `matrix`, and its `residuals` each point's misses.

    Raises
    ------
    DataError
        If the table is wrong, or determines no photo's camera.

    References
    ----------
    Paláncz and Awange, "Pareto optimality solution of the multi-objective
    photogrammetric resection-intersection problem".

    Examples
    --------
    A camera 50 m up looks straight down on points at different heights.

    >>> import numpy as np
    >>> from pdal_optd import resect
    >>> ground = np.random.default_rng(0).random((8, 3)) * (40, 30, 20) - (20, 15, 0)
    >>> pixels = (2000, 1500) + 3000 * ground[:, :2] * (1, -1) / (50 - ground[:, 2:])
    >>> rows = [
    ...     dict(point=n, X=x, Y=y, Z=z, photo="a.jpg", column=column, row=row)
    ...     for n, (x, y, z, column, row) in enumerate(np.c_[ground, pixels])
    ... ]
    >>> camera = resect(rows)["cameras"]["a.jpg"]
    >>> round(camera["focal_length"]), round(camera["position"][2], 3)
    (3000, 50.0)
    """
    model = _checked("model", model, values.one_of(*MODELS))
    weight = None if weight is None else _checked("weight", weight, _weight)
    pixels = None if pixels is None else _checked("pixels", pixels, values.one_of(SHOWN, STORED))
    if not isinstance(control, str | os.PathLike):
        return resect_control(control_of(control, crs), model, weight) | {"pixels": pixels or SHOWN}
    with about(path := Path(control)):
        found = resect_control(typed := read_control(path, crs), model, weight)
    folder, pixels = path.absolute().parent, pixels or (UNSAID if typed.is_gcp_list else SHOWN)
    if pixels == UNSAID:
        warn_of_turned_photos(found["cameras"], folder)
    return found | {"pixels": pixels, "photo_folder": str(folder)}
