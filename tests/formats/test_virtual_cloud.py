"""A virtual point cloud stands for its tiles wherever a folder does."""

import json
import zipfile

import numpy as np
import pytest
from support import (
    MAP,
    NO_PICTURES,
    kept_rows,
    las_of,
    optd,
    refusal,
    run_with,
    terrain,
    write_tiles,
)

from pdal_optd import DataError
from pdal_optd.formats.virtual_cloud import tiles_of


def write_vpc(path, links):
    """With what pdal_wrench writes about each tile, but for its extent and its schema."""
    overview = {"href": "./overview.copc.laz", "roles": ["overview"]}
    items = [
        {
            "type": "Feature",
            "stac_version": "1.0.0",
            "id": str(number),
            "properties": {"pc:type": "lidar"},
            "assets": {"overview": overview, "data": {"href": link, "roles": ["data"]}},
        }
        for number, link in enumerate(links)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    return path


@pytest.fixture
def tiles(tmp_path):
    """Four tiles, of which `site.vpc` lists three."""
    paths = write_tiles(las_of(terrain(8000) + MAP), tmp_path / "my tiles", 50)[:3]
    write_vpc(tmp_path / "site.vpc", [f"./my tiles/{path.name}" for path in paths])
    return paths


@pytest.mark.long
def test_reduce_and_stats(tiles, tmp_path):
    optd("reduce", tmp_path / "site.vpc", "--output-dir", tmp_path / "thin", "--count", 100)
    assert {path.name: len(kept_rows(path)) for path in tmp_path.glob("thin/*")} == {
        path.name: 100 for path in tiles
    }
    said = optd("stats", tmp_path / "site.vpc").stdout
    assert all(path.name in said for path in tiles) and "1_1.laz" not in said
    assert "--output-dir" in refusal("reduce", "site.vpc", "o.laz", "--count", 9, status=2)


def test_a_zipped_one_through_a_linked_folder(tiles, tmp_path):
    (lists := tmp_path / "lists").mkdir()
    plain = write_vpc(tmp_path / "a.vpc", [f"../my tiles/{path.name}" for path in tiles])
    with zipfile.ZipFile(lists / "site.VPZ", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(plain, "site.vpc")
    (tmp_path / "far").mkdir()
    (tmp_path / "far" / "link").symlink_to(lists)
    optd("reduce", "far/link/site.VPZ", "thin/", "--count", 100, cwd=tmp_path)
    assert {path.name for path in tmp_path.glob("thin/*")} == {path.name for path in tiles}
    (lists / "site.VPZ").write_bytes((lists / "site.VPZ").read_bytes()[:99])
    with pytest.raises(DataError, match="not a virtual point cloud"):
        tiles_of(lists / "site.VPZ")


@pytest.mark.long
def test_a_survey(tiles, tmp_path):
    config = "survey: true\ninputs: [site.vpc]\nsweep: {count: 777}" + NO_PICTURES
    run_with(config, tmp_path)
    reduced = [tmp_path / "results" / "survey" / "reduced" / path.name for path in tiles]
    assert len(np.concatenate([kept_rows(path) for path in reduced])) == 777


def test_links_as_they_are_saved(tiles, tmp_path):
    links = [str(tiles[0]), tiles[1].as_uri(), f".\\my tiles\\{tiles[2].name}"]
    assert tiles_of(write_vpc(tmp_path / "odd.vpc", links)) == tiles


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ("https://example.org/a.copc.laz", "not a local file. Download"),
        ("s3://bucket/a.laz", "not a local file"),
        ("/vsizip/tiles.zip/a.laz", "not a local file"),
        ("./gone.laz", "gone.laz is missing"),
        (7, "not a virtual point cloud"),
    ],
)
def test_a_tile_that_is_not_here_stops_it_before_any_work(tiles, tmp_path, link, cause):
    write_vpc(tmp_path / "bad.vpc", [str(tiles[0]), link])
    said = refusal("reduce", "bad.vpc", "thin/", "--count", 9, cwd=tmp_path, status=1)
    assert "bad.vpc" in said and cause in said and not (tmp_path / "thin").exists()


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"features": []}', '{"features": [{}]}', "\0"])
def test_what_is_no_virtual_cloud(tmp_path, text):
    (tmp_path / "bad.vpc").write_text(text)
    with pytest.raises(DataError, match="Build it again"):
        tiles_of(tmp_path / "bad.vpc")
