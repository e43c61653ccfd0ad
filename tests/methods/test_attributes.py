"""preserve_colour and preserve_intensity, on a flat road with paint."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support import terrain, textbook_surface_distances

from pdal_optd import OptdWarning, UsageError, reduce
from pdal_optd.methods.interface import COLOUR_DISTANCES

XYZ = terrain(20_000, side=20) * (1, 1, 0.05)
PAINTED = (abs(XYZ[:, 1] % 7 - 3) < 0.25) & (XYZ[:, 0] % 6 < 4)
NOISE = np.random.default_rng(0).integers(0, 6, (3, len(XYZ)))
COLOUR = np.where(PAINTED, [[250], [210], [30]], [[70], [75], [90]]) + NOISE
INTENSITY = np.where(PAINTED, 200, 40) + NOISE[0]


def cloud(colour=COLOUR, intensity=INTENSITY):
    return dict(
        zip(("X", "Y", "Z", "Red", "Green", "Blue", "Intensity"), [*XYZ.T, *colour, intensity])
    )


def paint_error(mask):
    distances, near = cKDTree(XYZ[mask]).query(XYZ[~mask], 3)
    guesses = np.average(PAINTED[mask][near], axis=1, weights=distances**-2)
    return np.sqrt(np.mean((guesses - PAINTED[~mask]) ** 2))


@pytest.fixture(scope="module")
def plain():
    return reduce(cloud(), percent=10, method="surface").mask


@pytest.mark.parametrize(
    "options",
    [
        {"preserve_intensity": True},
        {"preserve_color": True, "preserve_intensity": True},
        *({"preserve_colour": True, "colour_distance": form} for form in COLOUR_DISTANCES),
    ],
    ids=str,
)
def test_paint_is_kept(plain, options):
    result = reduce(cloud(), percent=10, **options)
    assert (result.method, result.points) == ("surface", 2000)
    assert paint_error(result.mask) < 0.75 * paint_error(plain)


def test_the_weight_trades_shape_for_paint(plain):
    masks = [
        reduce(cloud(), percent=10, preserve_colour=True, attribute_weight=weight).mask
        for weight in (0, 0.05, 0.9)
    ]
    shape = [np.mean(textbook_surface_distances(XYZ[::4], XYZ[mask]) ** 2) for mask in masks[1:]]
    assert (masks[0] == plain).all() and shape[0] < shape[1]
    assert paint_error(masks[2]) < paint_error(masks[1]) < paint_error(plain)


def test_the_angle_is_blind_to_shade():
    def on_the_edge(form, edge):
        shaded = np.where(XYZ[:, 0] < edge, COLOUR // 3, COLOUR)
        mask = reduce(cloud(shaded), percent=10, preserve_colour=True, colour_distance=form).mask
        return np.count_nonzero(mask & (abs(XYZ[:, 0] - edge) < 0.2) & ~PAINTED)

    # One edge has some fifty points, too few for a ratio.
    euclidean, angle = (
        sum(on_the_edge(form, edge) for edge in (5, 7, 10, 13, 15))
        for form in ("euclidean", "angle")
    )
    assert euclidean > 1.5 * angle


def test_any_range_gives_the_same_points():
    both = {"percent": 10, "preserve_colour": True, "preserve_intensity": True}
    expected = reduce(cloud(COLOUR.astype(np.uint8)), **both).mask
    for colour, intensity in (
        (COLOUR * 256, INTENSITY * 256),
        (COLOUR * 257, INTENSITY / 255),
        (COLOUR / 255, INTENSITY * 16 - 2048),
    ):
        assert (reduce(cloud(colour, intensity), **both).mask == expected).all()


@pytest.mark.parametrize("name", ["colour", "intensity"])
@pytest.mark.parametrize("points", [XYZ, cloud(0 * COLOUR, 0 * INTENSITY)], ids=["none", "even"])
def test_a_cloud_without_it_gets_plain_surface(plain, points, name):
    with pytest.warns(OptdWarning, match=f"have no {name}"):
        assert (reduce(points, percent=10, **{f"preserve_{name}": True}).mask == plain).all()


def test_max_error_still_holds():
    mask = reduce(cloud(), max_error=0.01, preserve_intensity=True).mask
    assert textbook_surface_distances(XYZ, XYZ[mask]).max() <= 0.01
    assert paint_error(mask) < paint_error(reduce(XYZ, max_error=0.01, method="surface").mask)


def test_other_methods_refuse():
    with pytest.raises(UsageError, match="preserve_colour needs method surface, not tin"):
        reduce(cloud(), percent=10, preserve_colour=True, method="tin")
