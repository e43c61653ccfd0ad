"""Follow each recipe in docs/code.md in a copy of the package, and use what it adds."""

import json
import re
import shutil
import textwrap

import laspy
import numpy as np
import pytest
from support import BIN, NO_PICTURES, ROOT, candidates, kept_rows, run, write_cloud, write_tiles


def follow(recipe, package):
    """A block names its file in the first line. It is that file, or a diff against it."""
    section = (ROOT / "docs/code.md").read_text().split(f"## Adding a {recipe}\n")[1]
    blocks = re.findall(r"```(\w+)\n(.*?) *```", section.split("\n## ")[0], re.DOTALL)
    assert len(blocks) >= 2
    for language, block in blocks:
        name, code = textwrap.dedent(block).removeprefix("# ").split("\n", 1)
        if language == "diff":
            hunks, code = code.split("\n\n"), (package / name).read_text()
            for lines in map(str.splitlines, hunks):
                old = "".join(f"{line[1:]}\n" for line in lines if line[0] != "+")
                assert code.count(old) == 1, f"{name} no longer has {old}"
                code = code.replace(old, "".join(f"{line[1:]}\n" for line in lines))
        (package / name).write_text(code)


@pytest.fixture(scope="module")
def extended_optd(tmp_path_factory):
    """The command, with all three additions. The compiled kernels are copied too."""
    root = tmp_path_factory.mktemp("recipes")
    for folder in ("pdal_optd", "workflows", "pipelines"):
        shutil.copytree(ROOT / folder, root / folder)
    for recipe in ("method", "format", "measure"):
        follow(recipe, root / "pdal_optd")

    def optd(*arguments, cwd):
        command = BIN / "python", "-m", "pdal_optd", *arguments
        return run(*command, cwd=cwd, env={"PYTHONPATH": str(root)}).stdout

    return optd


def test_the_method(extended_optd, cloud):
    flags = "--count 50 --method tallest --max-gap off".split()  # noqa: SIM905
    extended_optd("reduce", cloud, "out.laz", *flags, cwd=cloud.parent)
    kept, heights = kept_rows(cloud.parent / "out.laz"), np.asarray(laspy.read(cloud).z)
    assert sorted(heights[kept]) == [heights.min(), *np.sort(heights)[-49:]]
    assert "tallest" in extended_optd("reduce", "--help", cwd=cloud.parent)


def test_the_format(extended_optd, cloud):
    extended_optd("reduce", cloud, "out.npz", "--percent", 10, cwd=cloud.parent)
    with np.load(cloud.parent / "out.npz") as arrays:
        assert np.array_equal(arrays["Z"], np.asarray(laspy.read(cloud).z)[arrays["serial"]])
    assert (
        json.loads(extended_optd("stats", "out.npz", "--json", cwd=cloud.parent))["points"] == 500
    )


def test_the_measure_adds_up_over_a_survey_and_can_be_an_objective(extended_optd, tmp_path):
    write_tiles(write_cloud(tmp_path / "whole.laz"), tmp_path / "tiles", 50)
    config = "survey: true\nsweep: {percent: 10}\nobjectives: {intensity_mean: max}"
    (tmp_path / "config.yaml").write_text(config + NO_PICTURES)
    extended_optd("run", "tiles", cwd=tmp_path)
    kept = [laspy.read(tile).intensity for tile in tmp_path.glob("results/survey/reduced/*")]
    measured = float(candidates(tmp_path / "results/survey")["c1"]["intensity_mean"])
    assert measured == pytest.approx(np.concatenate(kept).mean())
