"""A file's CRS agrees with its numbers, in every record that another program may read."""

import json
from xml.etree import ElementTree

import laspy
import numpy as np
import pytest
from cad_files import LANDXML, read_faces
from pyproj import CRS, Transformer
from support import (
    MAP,
    NO_PICTURES,
    PDAL,
    convert,
    las_of,
    read_cloud,
    run,
    run_pdal,
    run_with,
    terrain,
)

from pdal_optd import OptdWarning, reduce
from pdal_optd.support.lengths import with_unit


@pytest.mark.parametrize(
    ("crs", "place"),
    [
        ("+proj=tmerc +lon_0=9 +k=0.9996 +x_0=500030 +datum=WGS84", (10, 49)),
        (
            "+proj=lcc +lat_1=43 +lat_2=45 +lat_0=41 +lon_0=-120 +x_0=4e5 +datum=NAD83 +units=ft",
            (-122, 44),
        ),
        (
            "+proj=lcc +lat_1=46 +lat_0=46 +lon_0=3 +k_0=0.9998 +x_0=6e5 +y_0=2e5 +datum=WGS84",
            (4, 47),
        ),
        ("+proj=aea +lat_1=29.5 +lat_2=45.5 +lat_0=22 +lon_0=-96 +datum=NAD83", (-90, 40)),
        (
            "+proj=sterea +lat_0=52 +lon_0=5.4 +k=0.9999 +x_0=155000 +y_0=463000 +ellps=GRS80",
            (6, 53),
        ),
        ("+proj=stere +lat_0=-90 +lat_ts=-70 +lon_0=10 +datum=WGS84", (40, -75)),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_projection_that_geotiff_keys_spell_out(pdal, tmp_path, crs, place):
    """PDAL writes the keys."""
    las_of(terrain(9), crs=None, extra=False).write(tmp_path / "plain.las")
    writer = {"filename": "keys.las", "a_srs": crs, "minor_version": 2, "dataformat_id": 1}
    run_pdal(["plain.las", writer], tmp_path)
    assert not laspy.read(tmp_path / "keys.las").vlrs.get_by_id(record_ids=[2112])
    ours, true = (
        Transformer.from_crs(own.geodetic_crs, own, always_xy=True).transform(*place)
        for own in (CRS(read_cloud(tmp_path / "keys.las").cloud.crs), CRS(crs))
    )
    assert ours == pytest.approx(true, abs=0.002)


@pytest.mark.long
def test_after_a_reprojection_no_record_has_the_old_crs(pdal, tmp_path):
    las = las_of(terrain(500) + MAP, crs="EPSG:32632")
    old = CRS("EPSG:32632")
    las.vlrs.append(laspy.VLR("PDAL", 4225, record_data=old.to_json().encode()))
    las.vlrs.append(laspy.VLR("LASF_Projection", 4224, record_data=old.to_wkt().encode()))
    las.write(tmp_path / "in.las")
    before = 'before: [{type: filters.reprojection, out_srs: "EPSG:32633"}]'
    run_with(f"{before}\nsweep: {{percent: 10}}{NO_PICTURES}", tmp_path, "in.las")
    reduced = tmp_path / "results/in/reduced.las"
    assert b"zone 32" not in reduced.read_bytes()
    assert (
        "zone 33N"
        in json.loads(run(PDAL, "info", "--metadata", reduced).stdout)["metadata"]["srs"]["wkt"]
    )


@pytest.mark.parametrize(("crs", "scale"), [("EPSG:3857", "2.00"), ("EPSG:3994", "1.51")])
def test_a_mercator_map_gets_a_warning_with_its_scale(crs, scale):
    corner = [*Transformer.from_crs(4326, crs, always_xy=True).transform(170, -60), 0]
    las = las_of(terrain(500) + corner, crs=crs)
    with pytest.warns(OptdWarning, match=f"scale of {scale[:3]}"):
        reduce(las, spacing="2m")


@pytest.mark.filterwarnings("error::pdal_optd.OptdWarning")
def test_a_transverse_mercator_map_gets_none():
    assert reduce(las_of(terrain(500) + MAP), spacing="2m").points < 500


def surface_of(folder, crs):
    (las := las_of(terrain(500) + MAP, crs=crs, classification=np.full(500, 2))).write(
        folder / "in.las"
    )
    convert(folder / "in.las", folder / "out.xml")
    return las, ElementTree.parse(folder / "out.xml")


def test_converted_heights_get_a_crs_in_their_new_unit(tmp_path):
    with pytest.warns(OptdWarning, match="another unit"):
        las, tree = surface_of(tmp_path, "EPSG:26915+6360")
    plan, heights = CRS(tree.find("CoordinateSystem", LANDXML).get("ogcWktCode")).sub_crs_list
    assert plan.to_epsg() == 26915 and heights.axis_info[0].unit_name == "metre"
    assert heights.datum.name == "North American Vertical Datum 1988"
    definition, ends = (
        tree.find("Surfaces/Surface/Definition", LANDXML),
        las.xyz[:, 2] * 1200 / 3937,
    )
    written = [float(definition.get(name)) for name in ("elevMin", "elevMax")]
    assert written == pytest.approx([ends.min(), ends.max()], abs=1e-4)


@pytest.mark.parametrize(
    ("crs", "code"),
    [("+proj=utm +zone=15 +ellps=GRS80", None), ("+proj=utm +zone=15 +datum=NAD83", "26915")],
)
def test_landxml_has_a_code_only_where_it_is_certain(tmp_path, crs, code):
    assert surface_of(tmp_path, crs)[1].find("CoordinateSystem", LANDXML).get("epsgCode") == code


def test_a_surface_takes_the_lowest_of_stacked_points(tmp_path):
    xyz = (terrain(500) + MAP).round(3)
    las_of(np.vstack([xyz[:2] + np.array([0, 0, 4]), xyz]), classification=np.full(502, 2)).write(
        tmp_path / "in.las"
    )
    with pytest.warns(OptdWarning, match="2 kept points lie right over another"):
        outcome = convert(tmp_path / "in.las", tmp_path / "out.xml")
    vertices = np.unique(read_faces(tmp_path / "out.xml").reshape(-1, 3), axis=0)
    assert vertices == pytest.approx(np.unique(xyz, axis=0), abs=1e-6)
    assert outcome.largest_error == pytest.approx(4)


def test_a_length_is_no_area():
    read = with_unit(float, 1, 2)
    assert read("2m") == read("200cm") and read("2m") != read("2m2") != 2
