"""optd stats"""

import json
import re

import laspy
import pytest
from support import convert, optd, optd_json, refusal, write_cloud


def test_it_shows_the_place_and_the_classes_by_name(cloud):
    said, las = optd("stats", "in.laz", cwd=cloud.parent).stdout, laspy.read(cloud)
    assert "UTM zone 32N" in said and f"{las.x.min():,.3f} to {las.x.max():,.3f} m" in said
    assert float(re.search(r"Density +(\S+) points per m²", said)[1]) == pytest.approx(0.5, rel=0.1)
    assert re.search(rf"Class 2, ground +{(las.classification == 2).sum():,} ", said)
    assert max(map(len, said.splitlines())) <= 80


def test_several_files_with_a_bad_one(cloud, tmp_path):
    write_cloud(tmp_path / "b.laz", 300)
    done = optd("stats", "*.laz", "gone.las", "--json", cwd=tmp_path, status=1)
    files = json.loads(done.stdout)["files"]
    assert [(file["input"], file["points"]) for file in files] == [("b.laz", 300), ("in.laz", 5000)]
    assert "gone.las: No such file" in done.stderr


@pytest.mark.long
@pytest.mark.parametrize("mark", ["keypoint", "Kept"])
def test_marked_points_count_as_the_kept_ones(cloud, tmp_path, mark):
    convert(cloud, thin := tmp_path / "thin.laz", percent=10)
    convert(cloud, marked := tmp_path / "marked.laz", percent=10, mark=mark)
    expected = optd_json("stats", thin, "--reference", cloud)
    assert optd_json("stats", marked, "--reference", cloud) == expected
    assert optd_json("stats", marked, "--mark", mark)["points"] == 500
    assert "swapped?" in optd("stats", cloud, "--reference", marked).stderr


def test_swapped_arguments_are_noticed(cloud, tmp_path):
    convert(cloud, tmp_path / "thin.laz", percent=10)
    said = refusal("stats", "in.laz", "--reference", "thin.laz", cwd=tmp_path, status=2)
    assert "Try: optd stats thin.laz --reference in.laz" in said
