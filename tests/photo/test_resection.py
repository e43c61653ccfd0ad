"""Resection against the paper's figures, a publisher's calibration, and cameras that we made up."""

import csv
import json
import warnings

import laspy
import numpy as np
import pytest
from photo_scenes import looking, pixels_of, save_table, table
from pyproj import Transformer
from scipy.spatial.transform import Rotation
from support import MAP, optd, refusal

from pdal_optd import DataError, OptdWarning, UsageError, resect

pytestmark = pytest.mark.filterwarnings("error::pdal_optd.OptdWarning")
CAMERA = looking(MAP + np.array([20, -40, 15]), MAP)
OTHER = looking(MAP + np.array([-25, -35, 20]), MAP)


def points(count, seed=0):
    return (MAP + np.random.default_rng(seed).uniform(-12, 12, (count, 3))).round(3)


def marked(matrix, ground, noise=0.3, seed=1, **lens):
    return pixels_of(matrix, ground, **lens) + np.random.default_rng(seed).normal(
        0, noise, (len(ground), 2)
    )


def rms_from_truth(found, truth, photo="a.png", **lens):
    own, others = found["cameras"][photo], points(200, seed=9)
    its = {
        "k1": own["distortion"][0],
        "centre": own["principal_point"],
        "focal": own["focal_length"],
    }
    misses = pixels_of(own["matrix"], others, **its) - pixels_of(truth, others, **lens)
    return np.sqrt((misses**2).sum(axis=1).mean())


def textbook_errors(found, path, image):
    """Both sums of squares, from the stored matrices alone."""
    on_ground = in_image = 0
    rows = [r for r in csv.DictReader(path.read_text().splitlines()) if r.get("use") != "check"]
    for point in {row["point"] for row in rows}:
        planes = []
        for row in (row for row in rows if row["point"] == point):
            matrix = np.array(found["cameras"][row["photo"]]["matrix"])
            ground, seen = (np.array([row[n] for n in names], float) for names in ("XYZ", image))
            in_image += ((pixels_of(matrix, ground[None]) - seen) ** 2).sum()
            planes += list(matrix[:2] - seen[:, None] * matrix[2])
        met = np.linalg.lstsq(np.array(planes)[:, :3], -np.array(planes)[:, 3])[0]
        on_ground += ((met - ground) ** 2).sum()
    return on_ground, in_image


def test_the_papers_manhattan_field(shared):
    found = resect(path := shared / "papers/manhattan.csv", weight="balanced")
    front = found["front"]
    assert (front[-1]["ground_error"], front[0]["image_error"]) == pytest.approx(
        (1.76961, 443.774), rel=0.025
    )
    errors = found["ground_error"], found["image_error"]
    assert found["weight"] == 0.5 and errors == pytest.approx((1.79202, 1570.96), rel=0.025)
    assert errors == pytest.approx(textbook_errors(found, path, "xy"))
    found = resect(path, weight=0.00137)
    assert (found["ground_error"], found["image_error"]) == pytest.approx(
        (2.44152, 447.817), rel=0.025
    )
    checks = [np.linalg.norm(row["ground"]) for row in found["residuals"] if row["use"] == "check"]
    assert np.mean(checks) == pytest.approx(0.9871, rel=0.025)


def test_the_papers_merton_college(shared):
    """The paper scales its matrices otherwise, which moves all but the image error's least."""
    with pytest.warns(OptdWarning):  # its points miss by up to 13 pixels
        found = resect(path := shared / "papers/merton.csv", "matrix", "balanced")
    assert found["front"][0]["image_error"] == pytest.approx(2895.62, rel=1e-4)
    assert found["front"][-1]["ground_error"] < 2.47
    assert found["ground_error"] < 2.8 and found["image_error"] < 42098.5
    errors = textbook_errors(found, path, ("column", "row"))
    assert (found["ground_error"], found["image_error"]) == pytest.approx(errors)


def test_a_real_photo_against_its_publishers_calibration(shared):
    truth = [
        [609.6954, -721.4216, -1.2513, -123.0418],
        [180.3842, 7.6448, -719.6515, -101.0167],
        [0.9999, 0.0001, 0.0105, -0.2694],
    ]
    found, xyz = (
        resect(shared / "data/photo/control.csv"),
        laspy.read(shared / "data/photo/scan.laz").xyz,
    )
    true = pixels_of(truth, xyz)
    in_view = (xyz[:, 0] > 1) & (true >= 0).all(axis=1) & (true < (1242, 375)).all(axis=1)
    misses = (pixels_of(found["cameras"]["photo.jpg"]["matrix"], xyz) - true)[in_view]
    assert np.sqrt((misses**2).sum(axis=1).mean()) < 0.6
    assert found["ground_error"] is None and not found["front"]


def test_no_model_is_refused_by_name():
    with pytest.raises(UsageError, match="model: None is not known"):
        resect([], model=None)


@pytest.mark.parametrize(("model", "count"), [("collinearity", 5), ("radial", 6), ("matrix", 6)])
def test_any_direction_of_view_from_the_fewest_points(model, count):
    directions = [*np.eye(3), *-np.eye(3), *Rotation.random(6, rng=0).apply([1, 0, 0])]
    exact = 0
    for seed, direction in enumerate(directions):
        truth, ground = looking(MAP + 40 * direction, MAP, roll=seed), points(count, seed)
        with warnings.catch_warnings(action="ignore"):
            try:
                found = resect(table(ground, a=pixels_of(truth, ground)), model)
            except DataError as error:
                assert "Add" in str(error)
                continue
        assert rms_from_truth(found, truth) < 0.01
        exact += 1
    assert exact >= 10


def test_only_radial_finds_a_distorting_lens():
    rows = table(ground := points(25), a=marked(CAMERA, ground, k1=-0.3))
    assert rms_from_truth(resect(rows, "radial"), CAMERA, k1=-0.3) < 0.4
    assert resect(rows, "radial")["image_error"] < resect(rows)["image_error"] / 3


def test_only_matrix_finds_pixels_that_are_not_square():
    squeezed, ground = np.array([[1, 0.05, 0], [0, 0.8, 0], [0, 0, 1]]) @ CAMERA, points(15)
    found = resect(table(ground, a=marked(squeezed, ground)), "matrix")
    assert rms_from_truth(found, squeezed) < 0.5


@pytest.mark.long
@pytest.mark.parametrize("model", ["collinearity", "radial", "matrix"])
def test_the_front_trades_one_error_for_the_other(model):
    rows = table(ground := points(20), a=marked(CAMERA, ground), b=marked(OTHER, ground, seed=2))
    with pytest.warns(OptdWarning, match="For colouring, weight: 0 is better"):
        found = resect(rows, model, "balanced")
    on_ground, in_image = np.array(
        [(s["ground_error"], s["image_error"]) for s in found["front"]]
    ).T
    assert (np.diff(on_ground) < 1e-9).all() and (np.diff(in_image) > -1e-6).all()
    assert on_ground[-1] < found["ground_error"] < on_ground[0] and found["weight"] == 0.5
    fitting = [s["weight"] for s in found["front"] if s["image_error"] <= 1.5**2 * in_image[0]]
    assert resect(rows, model)["weight"] == max(fitting) < 0.5
    found = resect(rows, model, weight=0)
    assert rms_from_truth(found, CAMERA) < 1 and rms_from_truth(found, OTHER, "b.png") < 1


@pytest.mark.parametrize(
    ("column", "change"), [("X", 900), ("Z", 2), ("row", 45), ("column", -3000)]
)
def test_a_mistyped_point_is_named_and_does_no_harm(column, change):
    rows = table(ground := points(10), a=marked(CAMERA, ground))
    rows[4][column] += change
    with pytest.warns(OptdWarning, match="Point P4 in a.png looks mistyped.* left out"):
        assert rms_from_truth(resect(rows), CAMERA) < 0.7


def test_a_mistyped_check_point_and_a_mirror_image_are_said():
    rows = table(ground := points(12), a=marked(CAMERA, ground))
    with pytest.warns(OptdWarning, match="Check point P0"):
        resect([rows[0] | {"use": "Check", "row": 5}, *rows[1:]])
    with pytest.warns(OptdWarning, match="mirror image"):
        resect([row | {"X": row["Y"], "Y": row["X"]} for row in rows])


@pytest.mark.parametrize("model", ["collinearity", "radial", "matrix"])
@pytest.mark.parametrize(
    ("ground", "message"),
    [
        (points(4), "needs at least [56]. Add"),
        (np.repeat(points(3), 4, axis=0), "has 3 control points"),
        (MAP + np.outer(np.linspace(-1, 1, 9), (9, 3, 2)), "in a line. Add"),
        (
            (MAP + np.outer(np.linspace(-1, 1, 9), (9.1234, 3.456, 2.789))).round(2),
            "in a line. Add",
        ),
        (MAP + (points(12) - MAP) * (1, 1, 0), "in a plane.* Add"),
        (
            (MAP + (points(12) - MAP) @ [[1, 0, 0.3], [0, 1, 0.2], [0, 0, 0.0003]]).round(3),
            "in a plane.* Add",
        ),
    ],
)
def test_points_that_determine_no_camera(ground, message, model):
    with pytest.raises(DataError, match=message):
        resect(table(ground, a=marked(CAMERA, ground)), model)


def test_numbers_that_belong_to_no_camera():
    with pytest.raises(DataError, match="No camera fits"):
        resect(table(points(12), a=np.random.default_rng(3).random((12, 2)) * 800))


def test_a_photo_with_too_few_points_gets_no_camera_but_the_others_do():
    rows = table(ground := points(9), a=marked(CAMERA, ground), b=marked(OTHER, ground))
    with pytest.warns(OptdWarning, match="b.png gets no camera. It has 2"):
        assert list(resect(rows[:11])["cameras"]) == ["a.png"]


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    rows = table(ground := points(9), a=marked(CAMERA, ground).round(2))
    lines = ["Site survey;;;;;;", "Image;Name;x (px);y (px);X (m);Y (m);Z (m)"]
    for row in rows:
        numbers = (row["column"], -row["row"], row["X"], row["Y"], row["Z"])
        lines.append(
            f"{row['photo']};{row['point']};" + ";".join(map(str, numbers)).replace(".", ",")
        )
    (path := tmp_path / "control.csv").write_text("\r\n".join(lines), "utf-16")
    found, plain = (resect(own)["cameras"]["a.png"]["matrix"] for own in (path, rows))
    assert np.array(found) * [[1], [-1], [1]] == pytest.approx(np.array(plain))


@pytest.mark.parametrize(
    "head", ["WGS84 UTM 32N", "+proj=utm +zone=32 +datum=WGS84", "EPSG:4326", "WGS84"]
)
def test_a_gcp_list(tmp_path, head):
    pixels, typed = marked(CAMERA, ground := points(9)), ground.copy()
    if head in ("EPSG:4326", "WGS84"):
        typed[:, :2] = np.column_stack(
            Transformer.from_crs(32632, 4326, always_xy=True).transform(*ground.T[:2])
        )
    lines = ["\t".join(map(str, row)) + " my a.png" for row in np.column_stack([typed, pixels])]
    (path := tmp_path / "gcp_list.txt").write_text("\n".join([head, *lines, ""]))
    assert rms_from_truth(resect(path), CAMERA, "my a.png") < 0.7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Z": 1}, "P8 has other ground coordinates on line 19 than on line 10"),
        ({"row": ""}, "Line 19 has an empty"),
        ({"photo": "a.png"}, "marked twice"),
        ({"X": "12o"}, "Line 19, X"),
    ],
)
def test_a_wrong_table_is_refused_by_its_line(tmp_path, change, message):
    rows = table(ground := points(9), a=marked(CAMERA, ground), b=marked(OTHER, ground))
    save_table(tmp_path / "control.csv", [*rows[:-1], rows[-1] | change])
    assert message in refusal(
        "photo", "resect", "control.csv", "cameras.json", cwd=tmp_path, status=1
    )
    assert not (tmp_path / "cameras.json").exists()


def test_the_command_prints_the_check_points_apart_and_draws(tmp_path):
    rows = table(ground := points(12), a=marked(CAMERA, ground), b=marked(OTHER, ground, seed=2))
    save_table(tmp_path / "c.csv", [r | {"use": "check" * (r["point"] == "P3")} for r in rows])
    said = optd(
        "photo", "resect", "c.csv", "out/c.json", "--save-plot", "c.png", cwd=tmp_path
    ).stdout
    control, check = said.split("Check points")
    assert "P3" in check and "P3" not in control and "P11" in control
    stored = json.loads((tmp_path / "out/c.json").read_text())
    assert (stored["format"], stored["photo_folder"]) == (1, "..")
    errors = textbook_errors(stored, tmp_path / "c.csv", ("column", "row"))
    assert (stored["ground_error"], stored["image_error"]) == pytest.approx(errors, rel=1e-4)
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    save_table(tmp_path / "c.csv", rows[:12])
    assert (
        "only the image error"
        in optd("photo", "resect", "c.csv", "out/c.json", cwd=tmp_path).stderr
    )


@pytest.mark.parametrize("separator", ["\t", " "])
def test_names_with_spaces_and_check_points_in_a_gcp_list(tmp_path, separator):
    cells = np.column_stack([ground := points(12), marked(CAMERA, ground)]).tolist()
    names = [f"{'CHK-' * (n > 8)}GCP {n}" for n in range(12)]
    lines = [separator.join(map(str, [*row, "a.png", name])) for row, name in zip(cells, names)]
    (path := tmp_path / "gcp_list.txt").write_text("\n".join(["WGS84 UTM 32N", *lines]))
    uses = {row["point"]: row["use"] for row in resect(path)["residuals"]}
    assert uses == dict(zip(names, ["control"] * 9 + ["check"] * 3))
    path.write_text("\n".join(["Gauss Krueger 3", *lines]))
    with pytest.raises(DataError, match="first line, 'Gauss Krueger 3', names no CRS"):
        resect(path)


def test_a_strip_of_many_photos():
    ground, rows = points(84) * (0, 1, 1) + np.outer(MAP[0] + 2 * np.arange(84), (1, 0, 0)), []
    cameras = [
        looking(MAP + np.array([12 * n + 17, -20, 45]), MAP + np.array([12 * n + 17, 0, 0]))
        for n in range(12)
    ]
    for n, matrix in enumerate(cameras):
        rows += table(ground, **{f"p{n}": marked(matrix, ground, seed=n)})[6 * n : 6 * n + 18]
    found = resect(rows)
    on_ground = [solution["ground_error"] for solution in found["front"]]
    assert (np.diff(on_ground[:-1]) < 0).all() and on_ground[-1] < on_ground[0] / 2
    for n, matrix in enumerate(cameras):
        own, seen = found["cameras"][f"p{n}.png"]["matrix"], ground[6 * n : 6 * n + 18]
        assert abs(pixels_of(own, seen) - pixels_of(matrix, seen)).max() < 2
