"""Areas as GIS programs save them. GDAL writes the files, through pyogrio."""

import json
import zipfile

import numpy as np
import pytest
import shapely
from pyogrio import raw
from pyproj import Transformer
from support import MAP, las_of, terrain

from pdal_optd import DataError, OptdWarning, reduce

LAS = las_of(terrain() + MAP)
FEATURES = [
    shapely.transform(shape, lambda xy: xy + MAP[:2])
    for shape in (
        shapely.box(5, 5, 60, 60).difference(shapely.Point(30, 30).buffer(12)),
        shapely.MultiPolygon([shapely.box(50, 50, 70, 70), shapely.box(80, 5, 95, 30)]),
    )
]
SITE = shapely.union_all(FEATURES)
INSIDE = shapely.intersects_xy(SITE, LAS.x, LAS.y)


def in_crs(shapes, crs):
    project = Transformer.from_crs("EPSG:25832", crs, always_xy=True).transform
    return shapely.transform(shapes, lambda xy: np.column_stack(project(*xy.T)))


def save(path, shapes, crs, kind="Unknown", **options):
    raw.write(path, shapely.to_wkb(shapes), [], [], geometry_type=kind, crs=crs, **options)
    return path


def clipped(area):
    return reduce(LAS, percent=100, only_area=area).mask


@pytest.mark.filterwarnings("error::pdal_optd.OptdWarning")
@pytest.mark.parametrize("crs", ["EPSG:25832", "EPSG:4326", "EPSG:3035"])
@pytest.mark.parametrize("name", ["site.geojson", "site.shp", "site.gpkg", "site.shp.zip"])
def test_each_format_is_projected_to_the_cloud(tmp_path, name, crs):
    kind = "Polygon" if "shp" in name else "Unknown"
    assert np.array_equal(clipped(save(tmp_path / name, in_crs(FEATURES, crs), crs, kind)), INSIDE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        shapely.to_geojson(SITE),
        shapely.to_geojson(in_crs(SITE, "EPSG:4326")),
        json.dumps(
            {
                "type": "FeatureCollection",
                "features": [
                    {"geometry": None},
                    {"geometry": shapely.force_3d(SITE).__geo_interface__},
                ],
            }
        ),
        "\r\n".join(shape.wkt for shape in FEATURES),
        "WKT,name\n" + "".join(f'"{shape.wkt.lower()}",a (b)\n' for shape in FEATURES),
        f"SRID=3035;{in_crs(SITE, 'EPSG:3035').wkt}",
    ],
    ids=["map", "degrees", "features", "lines", "table", "ewkt"],
)
def test_text_without_a_crs(tmp_path, text, encoding):
    (path := tmp_path / "site.txt").write_text(text, encoding)
    assert np.array_equal(clipped(path), INSIDE)


def test_small_map_coordinates_are_not_taken_for_degrees():
    las, box = las_of(terrain()), shapely.box(0, 0, 50, 50)
    mask = reduce(las, percent=100, only_area=box).mask
    assert np.array_equal(mask, shapely.intersects_xy(box, las.x, las.y))


def test_map_coordinates_that_claim_to_be_degrees():
    named = {"crs": {"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}}
    with pytest.warns(OptdWarning, match="not the degrees that it claims"):
        assert np.array_equal(clipped(SITE.__geo_interface__ | named), INSIDE)


def test_closed_lines_from_cad_are_outlines_and_open_ones_need_a_buffer(tmp_path):
    rings = [shapely.LineString(ring) for ring in shapely.get_rings(shapely.get_parts(SITE))]
    with pytest.warns(OptdWarning, match="closed lines"):
        assert np.array_equal(
            clipped(save(tmp_path / "a.shp", rings, "EPSG:25832", "LineString")), INSIDE
        )
    with pytest.raises(DataError, match="a rule with a buffer"):
        clipped(shapely.LineString(rings[0].coords[:3]))


def test_one_of_several_layers_must_be_named(tmp_path):
    path = save(tmp_path / "a.gpkg", FEATURES[:1], "EPSG:25832", layer="other")
    save(path, FEATURES, "EPSG:25832", layer='the "site"')
    with pytest.raises(DataError, match=r"layers other, the .site.*a.gpkg\|layername="):
        clipped(path)
    assert np.array_equal(clipped(f'{path}|layername=the "site"'), INSIDE)


def test_a_changed_file_is_read_again(tmp_path):
    for shape in FEATURES:
        (path := tmp_path / "site.wkt").write_text(shape.wkt)
        assert np.array_equal(clipped(path), shapely.intersects_xy(shape, LAS.x, LAS.y))


@pytest.mark.parametrize("name", ["site.geojson", "site.shp", "site.gpkg", "site.wkt", "site.zip"])
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
def test_a_file_that_is_cut_short_is_refused_by_name(tmp_path, name, share):
    path = tmp_path / name
    if name.endswith("wkt"):
        path.write_text(SITE.wkt)
    elif name.endswith("zip"):
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(save(tmp_path / "a.shp", FEATURES, "EPSG:25832", "Polygon"), "a.shp")
    else:
        save(path, FEATURES, "EPSG:25832", "Polygon" if "shp" in name else "Unknown")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(DataError, match=f"{name}: It is .* Save it as"):
        clipped(path)
