"""The surface method keeps points that lie on the surface, judged on shapes that are known."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from support import textbook_mesh_distances

from pdal_optd import reduce
from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.methods.surface.noise import remove_noise
from pdal_optd.methods.surface.patches import RADIUS, fit_patches

SPACING = 0.01
TURN = Rotation.from_euler("xyz", [25, 40, 65], degrees=True)


def kept(xyz, method="surface"):
    return reduce(TURN.apply(xyz), percent=10, method=method).mask


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def floor(noise_at, side=2.0):
    """`noise_at` gives the standard deviation for each X."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, side, (2, round((side / SPACING) ** 2)))
    return np.column_stack([x, y, random.normal(0, noise_at(x), len(x))])


def box(side, count, random):
    """Points on its faces, and their normals."""
    xyz, normals = random.uniform(-side / 2, side / 2, (count, 3)), np.zeros((count, 3))
    axes, signs = random.integers(0, 3, count), random.choice([-1, 1], count)
    xyz[np.arange(count), axes], normals[np.arange(count), axes] = signs * side / 2, signs
    return xyz, normals


@pytest.mark.parametrize("noise", [0.1, 0.5, 1.5], ids="{} spacings".format)
def test_a_floor_comes_out_smoother_than_it_was_scanned(noise):
    xyz = floor(lambda x: noise * SPACING)
    assert rms(xyz[kept(xyz), 2]) < 0.65 * rms(xyz[:, 2])


def test_noise_that_grows_with_the_range_is_found_everywhere_and_draws_no_points():
    xyz = floor(lambda x: 0.0005 + 0.003 * x)
    mask = kept(xyz)
    for third in (xyz[:, 0] * 1.5 // 1 == number for number in range(3)):
        assert rms(xyz[mask & third, 2]) < 0.55 * rms(xyz[third, 2])
        assert mask[third].mean() == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("noise", [0.001, 0.003, 0.006])
def test_a_fitted_pipe_has_its_true_diameter(noise):
    random = np.random.default_rng(0)
    turn, along = random.uniform(0, 2 * np.pi, 15_000), random.uniform(0, 4.5, 15_000)
    ring = random.normal(0.05, noise, 15_000) * np.exp(1j * turn)
    ring = ring[kept(np.column_stack([ring.real, ring.imag, along]))]
    fit = least_squares(lambda p: abs(ring - p[0] - 1j * p[1]) - p[2], [0.01, 0.01, 0.04])
    assert abs(2 * fit.x[2] - 0.1) < 0.5 * noise


@pytest.mark.parametrize("noise", [0, 0.002])
def test_edges_and_corners_stay_sharp(noise):
    random = np.random.default_rng(0)
    truth, normals = box(0.8, 38_400, random)
    xyz = truth + normals * random.normal(0, noise, (len(truth), 1))
    from_rim = np.sort(0.4 - abs(truth), axis=1)
    masks = kept(xyz), kept(xyz, "centroid")
    for places in (from_rim[:, 1] < 0.005, from_rim[:, 2] < 0.03):  # on edges; at corners
        ours, blind = (rms(textbook_mesh_distances(truth[places], xyz[mask])) for mask in masks)
        assert ours < 0.6 * blind


def test_small_details_on_a_noisy_floor_are_not_taken_for_noise():
    xyz = floor(lambda x: 0.001)
    bolts = np.mgrid[0.2:2:0.4, 0.2:2:0.4].reshape(2, -1).T
    distances, nearest = cKDTree(bolts).query(xyz[:, :2])
    xyz[on_bolt := distances < 0.015, 2] += 0.015
    assert len(set(nearest[on_bolt & kept(xyz)])) == len(bolts)


def test_two_sheets_close_together_both_stay():
    xyz = floor(lambda x: 0.0005)
    xyz[::2, 2] += 0.04
    assert (xyz[kept(xyz), 2] > 0.02).mean() == pytest.approx(0.5, abs=0.05)


def test_foliage_is_not_noise():
    crown = np.random.default_rng(0).normal(0, 1, (20_000, 3))
    xyz, _ = in_kd_order(lambda rows: crown[rows].T.copy(), np.arange(len(crown)))
    before, patches = xyz.copy(), fit_patches(xyz, 0)
    noise = remove_noise(xyz, 0, patches, np.median(patches.fits[:, RADIUS]))
    assert (noise > 0).mean() < 0.01 and (xyz[noise == 0] == before[noise == 0]).all()


def test_duplicates_in_a_coloured_cloud_leave_the_count_exact():
    xyz = np.repeat(floor(lambda x: 0.002, side=0.6), 3, axis=0)
    colour = np.random.default_rng(0).integers(0, 256, (3, len(xyz)))
    cloud = dict(zip(("X", "Y", "Z", "Red", "Green", "Blue"), [*xyz.T, *colour]))
    for count in (500, 3000, 5000):
        assert (
            reduce(cloud, count=count, preserve_colour=True, attribute_weight=0.9).points == count
        )
