"""A survey on a real Slurm. `make test-slurm` starts one."""

import subprocess
import time

import pytest
from support import BIN, MAP, las_of, optd, run, terrain, write_tiles

pytestmark = pytest.mark.slurm
# The test cluster has no accounting database, and no queue to go easy on.
SITE = [
    "--slurm-no-account",
    "--slurm-status-command",
    "squeue",
    "--slurm-init-seconds-before-status-checks",
    "2",
    "--seconds-between-status-checks",
    "2",
]


def test_the_same_points_as_a_local_run_though_a_job_is_cancelled(tmp_path):
    paths = write_tiles(
        las_of(terrain(30_000) * (1.5, 0.5, 1) + MAP), tmp_path / "it's {my} tiles", 50
    )
    (tmp_path / "config.yaml").write_text(
        "survey: true\nsweep: {percent: 10, preserve_objects: true}"
    )
    optd("run", *paths, "-o", "local", cwd=tmp_path)

    command = [
        BIN / "optd",
        "run",
        *paths,
        "-o",
        "on cluster",
        "--verbose",
        "--",
        "--profile",
        "slurm",
        *SITE,
    ]
    with (
        (tmp_path / "log").open("w") as log,
        subprocess.Popen(command, cwd=tmp_path, stderr=log) as process,
    ):
        ranking = []
        while not ranking and process.poll() is None:
            time.sleep(0.1)
            jobs = run(
                "squeue", "--noheader", "--states=running", "--format=%i %c %m %k"
            ).stdout.splitlines()
            ranking = [job.split() for job in jobs if "rule_rank" in job]
        if ranking:
            run("scancel", ranking[0][0])
    said = (tmp_path / "log").read_text()
    assert process.returncode == 0 and "CANCELLED" in said and "Trying to restart job" in said, said
    assert ranking[0][1] == "1" and 500 < int(ranking[0][2].removesuffix("M")) < 510
    for path in paths:
        local, cluster = (
            tmp_path / folder / "survey" / "reduced" / path.name
            for folder in ("local", "on cluster")
        )
        assert local.read_bytes() == cluster.read_bytes()
