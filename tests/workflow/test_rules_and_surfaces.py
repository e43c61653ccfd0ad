"""Rules, areas and CAD surfaces from the command, PDAL, the disk, a survey and the workflow."""

import json

import laspy
import numpy as np
import pytest
import shapely
from cad_files import errors_on, read_faces, vertices_of
from pyproj import Transformer
from support import (
    MAP,
    NO_PICTURES,
    PDAL,
    candidates,
    kept_rows,
    las_of,
    optd,
    optd_json,
    refusal,
    run,
    run_pdal,
    run_with,
    surface_error,
    terrain,
    write_tiles,
)

from pdal_optd import reduce

CLASSES = np.random.default_rng(0).choice([2, 2, 2, 5, 7, 14], 15_000)
LAS = las_of(terrain(15_000) + MAP, classification=CLASSES)
SITE = shapely.Polygon(MAP[:2] + np.array([(3, 3), (97, 5), (90, 45), (5, 40)]))
INSIDE = shapely.intersects_xy(SITE, LAS.x, LAS.y)
GROUND = INSIDE & (CLASSES == 2)
RULES = ["classes=2 max-error=10cm", "classes=14 percent=100", "classes=7,18 percent=0"]
FLAGS = ["--percent", 5, "--only-area", "site.geojson", *(w for r in RULES for w in ("--rule", r))]
SWEEP = f"sweep: {{percent: 5, only_area: site.geojson, rules: {json.dumps(RULES)}}}"


def save_site(folder, site=SITE):
    project = Transformer.from_crs("EPSG:25832", "EPSG:4326", always_xy=True).transform
    in_degrees = shapely.transform(site, lambda xy: np.column_stack(project(*xy.T)))
    (folder / "site.geojson").write_text(shapely.to_geojson(in_degrees))


@pytest.fixture
def folder(tmp_path):
    LAS.write(tmp_path / "in.laz")
    write_tiles(LAS, tmp_path / "tiles", 50)
    save_site(tmp_path)
    return tmp_path


def in_memory():
    return np.flatnonzero(reduce(LAS, percent=5, only_area=SITE, rules=RULES).mask)


def rows_in(tiles):
    return np.sort(np.concatenate([kept_rows(path) for path in tiles.glob("*.laz")]))


def assert_the_rules_hold(rows):
    mask = np.isin(np.arange(len(LAS)), rows)
    assert not mask[~INSIDE | (CLASSES == 7)].any() and mask[INSIDE & (CLASSES == 14)].all()
    assert mask[CLASSES == 5].sum() == int((INSIDE & (CLASSES == 5)).sum() * 0.05 + 0.5)
    assert surface_error(LAS.xyz[GROUND], LAS.xyz[GROUND & mask]).max() <= 0.1 + 1e-6
    assert mask[GROUND].mean() < 0.5


def test_the_command_has_a_row_for_each_rule(folder):
    said = optd("reduce", "in.laz", "out.laz", *FLAGS, cwd=folder).stdout
    assert np.array_equal(kept_rows(folder / "out.laz"), in_memory())
    assert_the_rules_hold(in_memory())
    rows = [line.strip() for line in said.splitlines()[1:]]
    assert rows[0].startswith("Rule 1 (classes=2 max_error=10cm): ")
    assert f" of {GROUND.sum():,} points" in rows[0] and rows[0].endswith("largest error 10 cm")
    assert [row.split(" (")[0] for row in rows] == ["Rule 1", "Rule 2", "Rule 3", "Rest"]


def test_the_stage_reads_an_area_without_loading_a_second_proj_or_geos(pdal, folder):
    stage = json.loads(optd("pipeline", *FLAGS, cwd=folder).stdout)
    probe = (
        "import sys\ndef look(ins, outs):\n"
        "    assert not {'pyproj', 'shapely', 'pyogrio', 'osgeo'} & set(sys.modules)\n"
        "    assert 'pdal_optd.areas.region' in sys.modules\n    return True"
    )
    after = {"type": "filters.python", "module": "probe", "function": "look", "source": probe}
    writer = {"filename": "out.laz", "forward": "all", "extra_dims": "all"}
    run_pdal(["in.laz", stage, after, writer], folder)
    assert np.array_equal(kept_rows(folder / "out.laz"), in_memory())
    (folder / "site.geojson").write_text("{")
    assert "site.geojson: It is damaged" in run_pdal(["in.laz", stage, writer], folder, status=1)


def test_beyond_memory_rules_hold_where_parts_and_rules_meet(tmp_path):
    las = las_of(terrain(400_000, side=300) * (1, 1, 0.5) + MAP, classification=np.full(400_000, 2))
    las.write(tmp_path / "in.laz")
    axis = shapely.LineString(MAP[:2] + np.array([(0, 20), (300, 270)]))
    rule = f"area={axis.wkt} buffer=20m max-error=8cm"
    flags = ["--max-error", "40cm", "--rule", rule, "--memory", "200MB"]
    summary = optd_json("reduce", "in.laz", "out.laz", *flags, cwd=tmp_path)
    assert summary["parts"] > 2
    on_road = shapely.distance(axis, shapely.points(las.xyz[:, :2])) <= 20
    errors = surface_error(las.xyz, las.xyz[kept := kept_rows(tmp_path / "out.laz")])
    assert errors[on_road].max() <= 0.08 + 1e-6 and errors.max() <= 0.4 + 1e-6
    assert (summary["points"], summary["rules"][0]["points"]) == (len(kept), on_road[kept].sum())
    assert len(kept) < 1.1 * reduce(las, max_error=0.4, rules=rule).points


def test_beyond_memory(folder):
    flags = ["--memory", "200MB"]
    rows = optd_json("reduce", "in.laz", "out.laz", *FLAGS, *flags, cwd=folder)["rules"]
    assert_the_rules_hold(kept := kept_rows(folder / "out.laz"))
    assert (rows[0]["input_points"], rows[0]["points"]) == (GROUND.sum(), GROUND[kept].sum())
    optd("reduce", "in.laz", "bands.laz", *FLAGS[:4], *flags, cwd=folder)
    expected = np.flatnonzero(reduce(LAS, percent=5, only_area=SITE).mask)
    assert np.array_equal(kept_rows(folder / "bands.laz"), expected)
    terrain = ["--only-classes", 2, "--max-error", 0.1, "--fewest", *FLAGS[2:4]]
    optd("reduce", "in.laz", "out.xml", *terrain, *flags, cwd=folder)
    assert errors_on(read_faces(folder / "out.xml"), LAS.xyz[GROUND]).max() <= 0.1 + 1e-6


@pytest.mark.long
def test_the_workflow_reports_the_rules_and_runs_again_for_a_changed_area(pdal, folder):
    config, result = (
        SWEEP.replace("percent: 5,", "percent: [5, 9],") + NO_PICTURES,
        folder / "results/in",
    )
    run_with(config + "objectives: {points: min}", folder, "in.laz")
    assert np.array_equal(kept_rows(result / "reduced.laz"), in_memory())
    page = (result / "report.html").read_text()
    assert 'Conductor wire</td><td class="text">keep all' in page and "largest error 10 cm" in page
    assert str(folder) not in page
    assert candidates(result)["c1"]["rules"].startswith("classes=2 max_error=10cm; classes=14")
    assert "warning" not in run(PDAL, "pipeline", result / "pipeline.json").stderr.lower()
    assert np.array_equal(kept_rows(result / "reproduced.laz"), in_memory())
    assert "Nothing to be done" in optd("run", "in.laz", cwd=folder).stderr
    save_site(folder, smaller := SITE.buffer(-9))
    optd("run", "in.laz", cwd=folder)
    kept = laspy.read(result / "reduced.laz")
    assert shapely.intersects_xy(smaller, kept.x, kept.y).all()


@pytest.mark.long
def test_a_survey_with_or_without_a_config_never_reads_the_tiles_outside(folder):
    for tile in (folder / "tiles").glob("*_1.laz"):
        tile.write_bytes(tile.read_bytes()[:-9000])
    said = run_with(f"survey: true\n{SWEEP}{NO_PICTURES}", folder, "tiles").stderr
    assert "2 of 4 tiles lie outside" in said
    assert_the_rules_hold(rows := rows_in(folder / "results/survey/reduced"))
    summary = optd_json("reduce", "tiles", "--output-dir", "thin", "--survey", *FLAGS, cwd=folder)
    assert np.array_equal(rows_in(folder / "thin"), rows)
    assert summary["points"] == sum(file["points"] for file in summary["files"]) == len(rows)
    save_site(folder, shapely.transform(SITE, lambda xy: xy + 900))
    said = refusal("reduce", "tiles", "none/", "--survey", *FLAGS, cwd=folder, status=1)
    assert "X 612903 to 612997" in said and "X 612000 to 612100" in said


def test_a_survey_shares_one_budget(folder):
    optd(
        "reduce",
        "tiles",
        "thin/",
        "--survey",
        "--count",
        1234,
        "--method",
        "tin",
        "--only-classes",
        2,
        cwd=folder,
    )
    assert len(rows_in(folder / "thin")) == 1234


def test_of_many_files_those_outside_the_area_get_no_output(folder):
    said = optd("reduce", "tiles", "thin/", *FLAGS[:4], cwd=folder).stderr
    assert "2 files have no point in the area" in said
    assert sorted(path.name for path in (folder / "thin").iterdir()) == ["0_0.laz", "1_0.laz"]


@pytest.mark.long
@pytest.mark.parametrize("survey", [False, True])
def test_the_template_terrain_delivers_one_surface(folder, survey):
    config = optd("init", "-", "--template", "terrain").stdout + f"survey: {survey}\n"
    config += "report: {omit: [view, errors, baselines]}"
    run_with(config, folder, "tiles" if survey else "in.laz")
    result = folder / "results" / ("survey" if survey else "in")
    rows = rows_in(result / "reduced") if survey else kept_rows(result / "reduced.laz")
    faces = read_faces(result / "reduced.xml")
    assert np.array_equal(faces, read_faces(result / "reduced.dxf"))
    assert vertices_of(faces) == pytest.approx(np.unique(LAS.xyz[rows], axis=0), abs=1e-6)
    errors = errors_on(faces, LAS.xyz[CLASSES == 2])
    assert errors.max() <= 0.25 + 1e-6 and 0.047 < np.sqrt(np.mean(errors**2)) <= 0.05
    page = (result / "report.html").read_text()
    assert f"{len(faces):,} triangles" in page and "stated accuracy is 25 cm" in page
    assert 'alt="The surface, shaded' in page
    if survey:
        flags = ["--survey", "--only-classes", 2, "--rms-error", "5cm", "--max-error", "25cm"]
        optd("reduce", "tiles", "all.xml", *flags, cwd=folder)
        assert np.array_equal(read_faces(folder / "all.xml"), faces)
    else:
        (result / "reduced.dxf").unlink()
        optd("run", "in.laz", cwd=folder)
        assert np.array_equal(read_faces(result / "reduced.dxf"), faces)


def test_a_size_may_be_a_share_of_the_inputs(folder):
    optd("reduce", "in.laz", "out.laz", "--size", "20%", cwd=folder)
    share = (folder / "out.laz").stat().st_size / (folder / "in.laz").stat().st_size
    assert 0.18 <= share <= 0.2
