"""Judge a photo's camera: is a point mistyped, and do the points determine the camera at all?"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from pdal_optd.errors import DataError
from pdal_optd.photo import camera
from pdal_optd.photo.one_photo import Fit, fits_for

_BY_CHANCE = 0.002  # a sound table gets a point named about this often
_LEAST_MISS = 8  # times the least noise; no smaller miss is a typing error
_RUINOUS = 25  # a point that makes the summed squares so many times larger is left out
_MOST_SUSPECTS = 25
_POOR_FIT = 0.01  # RMS, as a share of the points' spread in the image
_LINE, _FLAT = 0.02, 0.1  # of the points' largest spread
_UNKNOWN = 0.2  # a camera whose place is this uncertain, as a share of its distance, is refused


class Suspect(NamedTuple):
    row: int
    miss: float  # how far it is from where the other points put it
    without: Fit
    is_ruinous: bool


def least_points(free: list[int]) -> int:
    """The fewest points with more equations than unknowns. Each point gives two."""
    return len(free) // 2 + 1


def _spreads(ground: np.ndarray) -> np.ndarray:
    """The spread along each principal axis, as a share of the largest."""
    spreads = np.linalg.svd(ground - ground.mean(axis=0), compute_uv=False)
    return spreads / (spreads[0] or np.inf)


def _what_to_add(ground: np.ndarray, free: list[int]) -> str:
    _, width, thickness = _spreads(ground)
    if width < _LINE:
        return "Its points lie in a line. Add some on both sides of that, and at other heights."
    without_one = (_spreads(np.delete(ground, row, axis=0)) for row in range(len(ground)))
    if thickness < _FLAT * width or any(own[2] < 0.01 * own[1] for own in without_one):
        return (
            "Its points lie in a plane, or nearly, so a near, wide view looks like a far, narrow "
            "one. Add two or more that stand well off that plane, as on a roof or a pole."
        )
    simpler = " The model collinearity needs fewer." * (len(free) > 9)
    return f"Add points that are spread over the whole photo, both near and far.{simpler}"


def check_layout(ground: np.ndarray, free: list[int]) -> None:
    """Raise if these points can determine no camera, wherever they are in the photo."""
    count, least = len(np.unique(ground, axis=0)), least_points(free)
    if count < least:
        raise DataError(
            f"It has {count} control points, and this model needs at least {least}. "
            f"Add {least - count} or more, which do not all lie in one plane."
        )
    if _spreads(ground)[2] < 1e-9:
        raise DataError(_what_to_add(ground, free))


def is_poor(fit: Fit) -> bool:
    return fit.error > _POOR_FIT**2 * np.square(fit.image - fit.image.mean(axis=0)).sum()


def is_significant(fit: Fit, better: Fit, chance: float) -> bool:
    """Fisher's test of whether a `better` fit, with more freedom, gains more than by `chance`."""
    spent = fit.redundancy - better.redundancy
    ratio = (fit.error - better.error) / spent / (better.error / better.redundancy + 1e-30)
    return bool(fdtrc(spent, better.redundancy, max(ratio, 0)) < chance)


def _likely_rows(fit: Fit | None, ground: np.ndarray) -> np.ndarray:
    """The rows that are worth a fit without them."""
    if fit is None or is_poor(fit):  # its residuals say little, since a gross error bends it
        remoteness = np.linalg.norm(ground - np.median(ground, axis=0), axis=1)
        misses = remoteness if fit is None else np.hypot(*fit.residuals.reshape(-1, 2).T)
        return np.union1d(remoteness.argsort()[-3:], misses.argsort()[-_MOST_SUSPECTS:])
    # A point draws the camera toward itself by its leverage, which hides that share of its miss.
    leverage = np.square(np.linalg.svd(fit.jacobian, full_matrices=False)[0]).sum(axis=1)
    studentised = fit.residuals**2 / np.maximum(1 - leverage, 1e-9)
    return studentised.reshape(-1, 2).sum(axis=1).argsort()[-3:]


def find_suspect(
    fit: Fit | None, ground: np.ndarray, image: np.ndarray, free: list[int], noise: float
) -> Suspect | None:
    """The point without which the others fit far better, if there is one; by leaving each out.

    `fit` is None if no camera fits all. `noise` is the least to expect in an image coordinate.
    """
    if len(ground) <= least_points(free):
        return None
    without: dict[int, Fit] = {}
    for row in _likely_rows(fit, ground).tolist():
        others = np.delete(ground, row, axis=0), np.delete(image, row, axis=0)
        if fit is None or is_poor(fit):
            without.update(zip([row], fits_for(*others, free, starts=2)))
        else:
            without[row] = Fit(fit.parameters, free, *others).refined()
    if not without:
        return None
    row = min(without, key=lambda row: without[row].error)
    best = without[row]
    miss = Fit(best.parameters, free, ground[[row]], image[[row]]).error ** 0.5
    if fit is None:
        return None if is_poor(best) else Suspect(row, miss, best, True)
    if miss < _LEAST_MISS * noise or not is_significant(fit, best, _BY_CHANCE / len(ground)):
        return None
    return Suspect(row, miss, best, fit.error > _RUINOUS * best.error)


def uncertainty(fit: Fit, rivals: list[Fit], noise: float) -> float:
    """The standard deviation of the camera's place, as a share of its distance from the points.

    It raises if that is too large, or if one of the `rivals` fits as well from somewhere else.
    """
    # With few points to spare, the residuals may be small by luck.
    noise = max(noise, (fit.error / fit.redundancy) ** 0.5 * (1 + 2 / fit.redundancy))
    values, centre = fit.parameters[fit.free], camera.centres(fit.parameters)
    distance = np.median(np.linalg.norm(fit.ground - centre, axis=1))
    _, sizes, directions = np.linalg.svd(fit.jacobian, full_matrices=False)
    moves = camera.jacobian(lambda values: camera.centres(fit.with_free(values)), values)
    share = noise * np.linalg.norm(moves @ directions.T / np.maximum(sizes, 1e-30)) / distance
    for rival in rivals:
        if rival.side == fit.side and rival.error < fit.error + 4 * noise**2:
            share = max(share, np.linalg.norm(camera.centres(rival.parameters) - centre) / distance)
    if share < _UNKNOWN:
        return float(share)
    if is_poor(fit) and _spreads(fit.ground)[1] >= _LINE:
        raise no_camera(fit.ground, fit.free)
    raise DataError(f"The points do not determine its camera. {_what_to_add(fit.ground, fit.free)}")


def no_camera(ground: np.ndarray, free: list[int]) -> DataError:
    if _spreads(ground)[2] < 0.01:
        return DataError(_what_to_add(ground, free))
    return DataError(
        "No camera fits its points. Check them for mistyped numbers and swapped names, and that X, "
        "Y and Z have one unit. More points help to tell which one is wrong."
    )
