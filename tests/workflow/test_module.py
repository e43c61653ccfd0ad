"""The workflow as a part of a user's own, in plain Snakemake."""

import json
import re
import shutil

import laspy
import numpy as np
import pytest
from support import BIN, MAP, ROOT, kept_rows, las_of, run, terrain, write_cloud, write_tiles

from pdal_optd import reduce

PLAIN_REPORT = {"omit": ["view", "pictures", "errors", "baselines"]}
THIN = {"inputs": ["clean/a.laz"], "sweep": {"percent": [5, 10]}, "output": "thin"}
THIN["report"] = PLAIN_REPORT
CLEAN = """
rule clean:
    input: "in.laz"
    output: "clean/a.laz"
    shell: "cp {input} {output}"
"""
SEND = """
rule send:
    input: "thin/a/reduced.laz"
    output: "sent.laz"
    shell: "cp {input} {output}"
"""


def module(config, name="optd"):
    return f"""
module {name}:
    snakefile: SNAKEFILE
    config: {config!r}

use rule * from {name} as {name}_*
"""


def write_snakefile(folder, *parts):
    (folder / "Snakefile").write_text("".join(["from pdal_optd import SNAKEFILE\n", *parts]))


def snakemake(folder, *arguments, status=0):
    done = run(BIN / "snakemake", *arguments, "--cores", 2, cwd=folder, status=status)
    return done.stdout + done.stderr


def rows_at(percent, cloud):
    return np.flatnonzero(reduce(laspy.read(cloud), percent=percent).mask).tolist()


def run_the_manuals_example(folder):
    page = (ROOT / "docs" / "workflow.md").read_text()
    (folder / "Snakefile").write_text(re.search(r"```snakemake\n(.*?)```", page, re.DOTALL)[1])
    snakemake(folder)
    clean, sent = (laspy.read(folder / name / "town.laz") for name in ("clean", "published"))
    assert 0 < (sent.classification == 2).mean() < 1
    expected = [clean.xyz[reduce(clean, percent=n, method="surface").mask] for n in (5, 10)]
    assert any(np.array_equal(sent.xyz, xyz) for xyz in expected)
    assert "Terrain RMSE" in (folder / "published" / "town.html").read_text()
    assert "Nothing to be done" in snakemake(folder)


def test_the_manuals_example(pdal, tmp_path):
    xyz = terrain(8000) * (1, 1, 0.05) + MAP
    xyz[(abs(xyz[:, :2] - MAP[:2] - 50) < 5).all(axis=1), 2] += 8
    (tmp_path / "scans").mkdir()
    las_of(xyz, classification=np.zeros(8000, "u1")).write(tmp_path / "scans" / "town.laz")
    run_the_manuals_example(tmp_path)


@pytest.mark.long
def test_the_manuals_example_on_the_town(pdal, shared, tmp_path):
    (tmp_path / "scans").mkdir()
    shutil.copy(shared / "data" / "clouds" / "town.laz", tmp_path / "scans")
    run_the_manuals_example(tmp_path)


@pytest.mark.long
def test_the_host_keeps_its_default_target_and_its_handlers(cloud, tmp_path):
    handlers = "".join(
        f"{name}:\n    open('{name}', 'w').close()\n" for name in ("onstart", "onsuccess")
    )
    write_snakefile(tmp_path, handlers, module(THIN), SEND, CLEAN)
    snakemake(tmp_path)
    assert kept_rows(tmp_path / "sent.laz").tolist() == rows_at(5, cloud)
    assert (tmp_path / "onstart").exists() and (tmp_path / "onsuccess").exists()
    assert not (tmp_path / "thin" / "a" / "report.html").exists()  # nothing asked for it
    assert "Nothing to be done" in snakemake(tmp_path)
    write_cloud(cloud, 4000, seed=3)
    snakemake(tmp_path)
    assert kept_rows(tmp_path / "sent.laz").tolist() == rows_at(5, cloud)
    assert "Nothing to be done" in snakemake(tmp_path)


@pytest.mark.long
def test_snakemake_knows_every_result(cloud, tmp_path):
    config = THIN | {"deliver": ["xml", "dxf"], "sweep": {"percent": 5, "only_classes": 2}}
    write_snakefile(tmp_path, CLEAN, module(config))
    names = ["reduced.laz", "reduced.xml", "reduced.dxf", "report.html", "candidates.csv"]
    results = [f"thin/a/{name}" for name in (*names, "selection.json", "pipeline.json")]
    snakemake(tmp_path, *results)
    summary = snakemake(tmp_path, "optd_all", "--summary")
    for name in results:
        assert re.search(rf"^{name}\t.*\tok\tno update", summary, re.MULTILINE), summary
    snakemake(tmp_path, "optd_all")
    assert "Nothing to be done" in snakemake(tmp_path, "optd_all")
    snakemake(tmp_path, "optd_all", "--delete-all-output")
    assert not list(tmp_path.glob("thin/a/*")) and not (tmp_path / "thin/index.html").exists()
    snakemake(tmp_path, "optd_all")
    assert all((tmp_path / name).exists() for name in results)


@pytest.mark.long
def test_a_failed_run_leaves_the_older_results(cloud, tmp_path):
    write_snakefile(tmp_path, module(THIN), CLEAN)
    snakemake(tmp_path, "optd_all")
    older = {
        name: (tmp_path / "thin/a" / name).read_bytes()
        for name in ("reduced.laz", "selection.json")
    }
    write_snakefile(tmp_path, module(THIN | {"constraints": {"points": {"max": 3}}}), CLEAN)
    for _ in range(2):  # the second try must not take the older ones for up to date
        assert "points" in snakemake(tmp_path, "thin/a/reduced.laz", status=1)
        assert older == {name: (tmp_path / "thin/a" / name).read_bytes() for name in older}
    assert "older run" in (tmp_path / "thin/a/report.html").read_text()
    write_snakefile(tmp_path, module(THIN), CLEAN)
    snakemake(tmp_path, "optd_all")
    assert "older run" not in (tmp_path / "thin/a/report.html").read_text()
    assert not (tmp_path / "thin/a/OLDER.txt").exists()


@pytest.mark.long
def test_two_uses_of_which_one_thins_the_others_result(cloud, tmp_path):
    again = THIN | {"inputs": "thin/a/reduced.laz", "sweep": {"percent": 50}, "output": "thinner"}
    write_snakefile(tmp_path, module(THIN), module(again, "again"), CLEAN)
    snakemake(tmp_path, "again_all")
    assert len(kept_rows(tmp_path / "thinner/reduced/reduced.laz")) == 125
    assert "Nothing to be done" in snakemake(tmp_path, "again_all")
    write_snakefile(tmp_path, module(THIN), module(again | {"output": "thin"}, "again"), CLEAN)
    assert "Give each its own output" in snakemake(tmp_path, status=2)


@pytest.mark.long
def test_an_input_that_is_temporary(cloud, tmp_path):
    temporary = CLEAN.replace('output: "clean/a.laz"', 'output: temp("clean/a.laz")')
    write_snakefile(tmp_path, module(THIN), temporary)
    snakemake(tmp_path, "optd_all")
    assert not (tmp_path / "clean/a.laz").exists()
    assert kept_rows(tmp_path / "thin/a/reduced.laz").tolist() == rows_at(5, cloud)
    assert "Nothing to be done" in snakemake(tmp_path, "optd_all")
    for change in ({"report": PLAIN_REPORT | {"title": "A"}}, {"objectives": {"points": "max"}}):
        write_snakefile(tmp_path, module(THIN | change), temporary)
        snakemake(tmp_path, "optd_all")
        assert "Nothing to be done" in snakemake(tmp_path, "optd_all")
    assert kept_rows(tmp_path / "thin/a/reduced.laz").tolist() == rows_at(10, cloud)


@pytest.mark.long
def test_a_survey_of_tiles_that_the_host_makes(tmp_path):
    write_tiles(las_of(terrain(4000) * (1, 0.5, 1) + MAP), tmp_path / "tiles", 50)
    names = sorted(path.name for path in (tmp_path / "tiles").iterdir())
    config = THIN | {"inputs": [f"clean/{name}" for name in names], "survey": True}
    clean = CLEAN.replace("in.laz", "tiles/{tile}").replace("a.laz", "{tile}")
    write_snakefile(tmp_path, module(config), clean)
    snakemake(tmp_path, "optd_all")
    assert sum(len(kept_rows(tmp_path / "thin/survey/reduced" / name)) for name in names) == 200
    assert "Nothing to be done" in snakemake(tmp_path, "optd_all")


@pytest.mark.long
@pytest.mark.parametrize(
    "config", [{"optd": THIN, "output": "mine"}, THIN], ids=["apart", "shared"]
)
def test_included_it_leaves_the_hosts_names_and_keys(cloud, tmp_path, config):
    (tmp_path / "config.json").write_text(json.dumps(config | {"client": "Example"}))
    before = 'configfile: "config.json"\nplan = WORK = "mine"\ninclude: SNAKEFILE\n'
    after = 'assert plan == WORK == "mine" and config["client"] == "Example"\n'
    own_names = "".join(f'rule {name}:\n    input: "sent.laz"\n' for name in ("all", "report"))
    write_snakefile(tmp_path, before, after, own_names, SEND, CLEAN)
    snakemake(tmp_path)
    assert kept_rows(tmp_path / "sent.laz").tolist() == rows_at(5, cloud)
    assert "Nothing to be done" in snakemake(tmp_path)


def test_a_mistake_in_the_modules_config_gets_one_line(tmp_path):
    write_snakefile(tmp_path, module(THIN | {"swep": {}}))
    said = snakemake(tmp_path, status=2).splitlines()
    assert said[-1].startswith("error: pdal-optd: ") and "Did you mean" in said[-1]
