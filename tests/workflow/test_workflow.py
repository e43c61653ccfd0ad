"""The workflow, in the real Snakemake."""

import json
import os
import re
import shutil
import signal
import subprocess
import time

import laspy
import numpy as np
import pytest
from support import (
    BIN,
    NO_PICTURES,
    ROOT,
    candidates,
    convert,
    kept_rows,
    optd,
    optd_json,
    read_cloud,
    refusal,
    run,
    run_pdal,
    run_with,
    write_cloud,
)

from pdal_optd import OptdWarning, reduce
from pdal_optd.support.locks import locked

SNAKEMAKE = [
    BIN / "snakemake",
    "-s",
    ROOT / "workflows" / "Snakefile",
    "--configfile",
    "config.yaml",
]
ONE = "sweep: {percent: 10}" + NO_PICTURES
SWEEP = """
sweep:
  percent: {from: 59, to: 60, step: 0.5}
  method: [douglas-peucker, visvalingam]
constraints: {sd_difference: {max: 0.4}}
objectives:
  gap_max: {goal: min, weight: 0.4}
  points: {goal: min, weight: WEIGHT}
selection:
  - {method: weighted-sum}
  - {method: epsilon-constraint, optimize: gap_max, bounds: {points: {max: 2990}}}
"""
SWEEP += NO_PICTURES


def rules_run(done):
    """Each result's part has a rule of its own to publish it, which all count as `publish`."""
    return sorted(re.findall(r"Finished jobid: \d+ \(Rule: ([a-z]+)", done.stderr))


@pytest.mark.long
def test_a_sweep_and_what_reruns(cloud, tmp_path):
    write_cloud(tmp_path / "other.las", 3000, seed=1)
    arguments, out = [tmp_path, "in.laz", "other.las", "--verbose"], tmp_path / "results" / "in"
    run_with(SWEEP.replace("WEIGHT", "0.6"), *arguments)
    assert sorted(os.listdir(out)) == [
        "candidates.csv",
        "pipeline.json",
        "reduced.laz",
        "report.html",
        "selection.json",
    ]
    rows, selection = candidates(out), json.loads((out / "selection.json").read_text())
    assert [row["points"] for row in rows.values()] == [
        "2950",
        "2950",
        "2975",
        "2975",
        "3000",
        "3000",
    ]
    assert (
        optd_json("select", out / "candidates.csv", "--config", tmp_path / "config.yaml")
        == selection
    )
    row = rows[selection["chosen"]]
    expected = reduce(laspy.read(cloud), percent=row["percent"], method=row["method"])
    assert kept_rows(out / "reduced.laz").tolist() == np.flatnonzero(expected.mask).tolist()
    measured = optd_json("stats", out / "reduced.laz", "--reference", cloud)
    assert {name: float(row[name]) for name in measured if name != "format"} | {
        "format": 1
    } == pytest.approx(measured)
    assert {"rank", "measure", "gather", "select", "write", "report", "publish"} == {
        log.stem.split("-")[0] for log in tmp_path.glob("results/logs/in-*/*")
    }

    assert rules_run(run_with(SWEEP.replace("WEIGHT", "0.6"), *arguments)) == []
    reweighted = SWEEP.replace("WEIGHT", "0")
    assert set(rules_run(run_with(reweighted, *arguments))) == {
        "select",
        "write",
        "report",
        "publish",
        "index",
        "all",
    }
    written = (out / "report.html").stat().st_mtime_ns
    write_cloud(tmp_path / "other.las", 3100, seed=2)
    os.utime(tmp_path / "other.las", (0, 0))  # as when an older file is copied in
    assert rules_run(run_with(reweighted, *arguments)).count("rank") == 2
    assert (out / "report.html").stat().st_mtime_ns == written
    (out / "reduced.laz").unlink()
    assert (
        "rank" not in rules_run(run_with(reweighted, *arguments)) and (out / "reduced.laz").exists()
    )


@pytest.mark.long
def test_plain_snakemake_its_report_and_its_lint(cloud, tmp_path):
    (tmp_path / "config.yaml").write_text(ONE + "inputs: ['*.LAZ']\noutput: my out")
    run(*SNAKEMAKE, "--cores", 2, cwd=tmp_path)
    assert len(kept_rows(tmp_path / "my out" / "in" / "reduced.laz")) == 500
    assert "Nothing to be done" in run(*SNAKEMAKE, "--cores", 2, cwd=tmp_path).stderr
    run(*SNAKEMAKE, "--report", "all.html", cwd=tmp_path)
    assert "candidates.csv" in (tmp_path / "all.html").read_text()
    for survey in ("false", "true"):
        lint = run(*SNAKEMAKE, "--lint", "--config", f"survey={survey}", cwd=tmp_path, status=None)
        # The Snakefile answers this one remark.
        assert set(re.findall(r"^ +\* (.*):$", lint.stderr, re.MULTILINE)) == {
            "Specify a conda environment or container for each rule."
        }
    (tmp_path / "config.yaml").write_text(ONE + "inputs: [in.laz]\nsweep: {percent: 5}")
    assert "line 4: sweep" in run(*SNAKEMAKE, "--cores", 2, cwd=tmp_path, status=2).stderr


@pytest.mark.long
def test_both_engines_and_the_pipeline_give_the_same_points(pdal, cloud, tmp_path):
    xyz = laspy.read(cloud).xyz
    np.savetxt(tmp_path / "plain.txt", xyz, "%.3f")
    (tmp_path / "odd.csv").write_text(
        "Name;E;N;H\n"
        + "".join(f"P;{x:.3f};{y:.3f};{z:.3f}\n".replace(".", ",") for x, y, z in xyz),
        "utf-16",
    )
    expected = np.flatnonzero(reduce(xyz, percent=10).mask)
    for engine in ("builtin", "pdal"):
        run_with(
            ONE + f"engine: {engine}", tmp_path, "in.laz", "plain.txt", "odd.csv", "-o", engine
        )
        for name, suffix in (("in", "laz"), ("plain", "txt"), ("odd", "csv")):
            run(pdal, "pipeline", tmp_path / engine / name / "pipeline.json")
            for stem in ("reduced", "reproduced"):
                found = (
                    read_cloud(tmp_path / engine / name / f"{stem}.{suffix}").cloud.coordinates().T
                )
                assert np.allclose(found, xyz[expected], rtol=0, atol=1e-6)
        assert (
            laspy.read(tmp_path / engine / "in" / "reproduced.laz").point_format
            == laspy.read(cloud).point_format
        )


@pytest.mark.long
def test_before_and_after_stages(pdal, cloud, tmp_path):
    stages = """
before:
  - {type: filters.range, limits: "Classification[2:2]"}
  - {type: filters.ferry, dimensions: "Z=>Height"}
  - {type: filters.cluster, tolerance: 2}
  - {type: filters.randomize}
after:
  - {type: filters.reprojection, out_srs: "EPSG:4326"}
  - {type: writers.text, filename: "side $(effect).txt"}
  - type: filters.python
    module: counting
    function: count
    source: "def count(ins, outs):\\n  open('runs', 'a').write('ran')\\n  return True"
"""
    run_with(ONE + stages, tmp_path, "in.laz")
    las, out = laspy.read(cloud), laspy.read(tmp_path / "results" / "in" / "reduced.laz")
    assert (
        sorted(out.serial) == np.flatnonzero(reduce(las, percent=10, only_classes=2).mask).tolist()
    )
    assert np.allclose(out.Height, las.xyz[out.serial, 2]) and out.header.scales[0] < 1e-8
    assert (tmp_path / "side $(effect).txt").exists() and (tmp_path / "runs").read_text() == "ran"
    assert out.point_format.id == 6 and out.ClusterID.itemsize == 8
    run_pdal(json.loads((tmp_path / "results" / "in" / "pipeline.json").read_text()), tmp_path)
    assert np.array_equal(
        np.sort(laspy.read(tmp_path / "results" / "in" / "reproduced.laz").xyz, 0),
        np.sort(out.xyz, 0),
    )


@pytest.mark.long
def test_odd_names_and_bad_inputs_among_good_ones(cloud, tmp_path):
    names = ["a/scan.laz", "b/scan.LAZ", "é {x} 'q' \"d\" $(touch pwned) [1] <old> #%.laz"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(cloud, tmp_path / name)
    (tmp_path / "cut.laz").write_bytes(cloud.read_bytes()[:9000])
    out = tmp_path / "out {y} $HOME 'z'"
    done = run_with(
        ONE, tmp_path, *names, "cut.laz", "gone.laz", "config.yaml", "-o", out, status=1
    )
    errors = [line for line in done.stderr.splitlines() if line.startswith("error")]
    assert (
        len(errors) == 3
        and "cut.laz: It is cut short" in "".join(errors)
        and "gone.laz: No such file" in "".join(errors)
    )
    assert "Traceback" not in done.stderr and "jobid" not in done.stderr + done.stdout
    assert sorted(path.parent.name for path in out.glob("*/reduced.laz")) == [
        "scan-a",
        "scan-b",
        names[2][:-4],
    ]
    assert "cut short" in (out / "index.html").read_text() and not list(tmp_path.rglob("pwned"))
    run_with(ONE, tmp_path, *names, "-o", out)
    assert "cut short" not in (out / "index.html").read_text()


@pytest.mark.long
def test_no_feasible_candidate_keeps_the_older_result(cloud, tmp_path):
    sweep, out = "sweep: {percent: [1, 20], max_gap: 5}" + NO_PICTURES, tmp_path / "results" / "in"
    assert "c1 could not be made" in run_with(sweep, tmp_path, "in.laz").stderr
    assert "smallest percent" in candidates(out)["c1"]["note"]
    older = (out / "reduced.laz").read_bytes(), (out / "selection.json").read_bytes()
    for _ in range(2):
        said = run_with(
            sweep + "constraints: {points: {max: 900}}", tmp_path, "in.laz", status=3
        ).stderr
        assert "points at most 900: the nearest value is 1000 (c2)" in said
    assert older == ((out / "reduced.laz").read_bytes(), (out / "selection.json").read_bytes())
    assert (out / "OLDER.txt").exists() and (out / "report.html").read_text().count(
        "older run."
    ) == 1
    run_with(sweep, tmp_path, "in.laz")
    assert not (out / "OLDER.txt").exists() and "older run" not in (out / "report.html").read_text()


@pytest.mark.long
def test_scanners_formats_need_no_pdal_and_an_empty_cloud_is_not_chosen(cloud, tmp_path):
    with pytest.warns(OptdWarning, match="coordinate system"):
        for name in ("a.e57", "b.xyz.gz"):
            convert(cloud, tmp_path / name)
    config = "sweep: {percent: 10, only_classes: [[14], [2]]}"
    said = run_with(config, tmp_path, "a.e57", "b.xyz.gz", env={"OPTD_PDAL": "absent"}).stderr
    assert "c1 could not be made: It keeps no point" in said and "classes are 1, 2, 64" in said
    las = laspy.read(cloud)
    for name in ("a/reduced.e57", "b/reduced.xyz.gz"):
        found = read_cloud(tmp_path / "results" / name).cloud.coordinates().T
        assert np.allclose(found, las.xyz[reduce(las, percent=10, only_classes=2).mask], 0, 1e-9)


def test_refusals_before_any_work(cloud, tmp_path):
    (tmp_path / "config.yaml").write_text("sweep: {percent: 200}")
    assert "line 1: sweep.percent" in refusal("run", "in.laz", cwd=tmp_path, status=2)
    (tmp_path / "config.yaml").write_text(ONE)
    assert "no inputs" in refusal("run", cwd=tmp_path, status=2)
    assert not (tmp_path / "results").exists()
    (tmp_path / "results" / "in").mkdir(parents=True)
    os.link(cloud, tmp_path / "results" / "in" / "reduced.laz")
    assert "is the input" in refusal("run", "in.laz", cwd=tmp_path, status=2)
    with locked(tmp_path / "busy" / ".optd" / "lock"):
        assert "Another run" in refusal("run", "in.laz", "-o", "busy", cwd=tmp_path, status=1)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.long
def test_a_rerun_finishes_after_a_stop(cloud, tmp_path, stop):
    run_with(ONE, tmp_path, "in.laz")
    (log,), reduced = (
        tmp_path.glob("results/logs/in-*/write.log"),
        tmp_path / "results" / "in" / "reduced.laz",
    )
    log.unlink()
    (tmp_path / "config.yaml").write_text("sweep: {percent: 20}" + NO_PICTURES)
    with subprocess.Popen(
        [BIN / "optd", "run", "in.laz"],
        cwd=tmp_path,
        start_new_session=True,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        while not log.exists() and process.poll() is None:
            time.sleep(0.01)
        os.killpg(process.pid, stop)
        assert "Traceback" not in process.communicate()[1] and process.returncode in (-9, 130)
    assert len(kept_rows(reduced)) in (500, 1000)
    with locked(tmp_path / "results" / ".optd" / "lock"):  # until the last of it has died
        pass
    optd("run", "in.laz", cwd=tmp_path)
    assert len(kept_rows(reduced)) == 1000


def test_without_a_config_it_is_basic(cloud, tmp_path):
    assert "template basic" in optd("run", "in.laz", cwd=tmp_path).stderr
    rows = candidates(tmp_path / "results" / "in").values()
    assert [(row["method"], row["points"]) for row in rows] == [
        ("surface", count) for count in ("100", "250", "500", "1000")
    ]
    assert not list(tmp_path.rglob("*.copy"))


@pytest.mark.parametrize(
    ("engine", "placing"),
    [("builtin", []), ("pdal", []), ("pdal", ["--cores", 2, "--", "--executor", "local"])],
    ids=["builtin", "pdal", "a process for each job"],
)
@pytest.mark.long
def test_python_files_beside_the_data_are_not_run(pdal, cloud, tmp_path, engine, placing):
    (tmp_path / "results").mkdir()
    for folder in (tmp_path, tmp_path / "results"):
        for name in ("json", "yaml", "numpy", "pdal_optd"):
            (folder / f"{name}.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    run_with(ONE + f"engine: {engine}", tmp_path, "in.laz", *placing)
    assert not (tmp_path / "ran").exists()
