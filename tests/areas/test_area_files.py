"""Areas as GIS programs save them. GDAL writes the files, through pyogrio."""

import json
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import ezdxf
import numpy as np
import pytest
import shapely
from pyogrio import raw
from pyproj import Transformer
from support import MAP, las_of, terrain

from pdal_optd import DataError, OptdWarning, UsageError, reduce
from pdal_optd.areas.reading import read_features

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


@pytest.mark.parametrize(
    "name",
    ["site.geojson", "site.shp", "site.gpkg", "site.wkt", "site.zip", "site.kml", "site.dxf"],
)
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
def test_a_file_that_is_cut_short_is_refused_by_name(tmp_path, name, share):
    path = tmp_path / name
    if name.endswith("wkt"):
        path.write_text(SITE.wkt)
    elif name.endswith("zip"):
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(save(tmp_path / "a.shp", FEATURES, "EPSG:25832", "Polygon"), "a.shp")
    elif name.endswith("kml"):
        path.write_text(kml_of(FEATURES))
    else:
        save(path, FEATURES, "EPSG:25832", "Polygon" if "shp" in name else "Unknown")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(DataError, match=f"{name}: It is .* Save it as"):
        clipped(path)


def kml_of(shapes, more=""):
    def ring(line):
        places = " ".join(f"{x:.12f},{y:.12f},9" for x, y in line.coords)
        return f"<LinearRing><coordinates>{places}</coordinates></LinearRing>"

    folders = "".join(
        f"<Folder><name>part {n}</name><Placemark><Polygon><outerBoundaryIs>{ring(own.exterior)}"
        "</outerBoundaryIs>"
        + "".join(f"<innerBoundaryIs>{ring(hole)}</innerBoundaryIs>" for hole in own.interiors)
        + "</Polygon></Placemark></Folder>"
        for n, own in enumerate(shapely.get_parts(in_crs(shapes, "EPSG:4326")))
    )
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{more}{folders}</Document></kml>'


@pytest.mark.filterwarnings("error::pdal_optd.OptdWarning")
def test_kml_and_kmz_with_their_heights(tmp_path):
    (tmp_path / "a b!.kml").write_text(
        '<?xml version="1.0" encoding="UTF-16"?>' + kml_of(FEATURES), "utf-16"
    )
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml_of(FEATURES))
    for name in ("a b!.kml", "a.kmz"):
        assert np.array_equal(clipped(tmp_path / name), INSIDE)
    shapes = read_features(str(tmp_path / "a.kmz")).geometries
    assert set(shapely.get_coordinates(shapes, include_z=True)[:, 2]) == {9}


def test_a_drawing_with_layers_lettering_and_arcs(tmp_path):
    drawing, (x, y) = ezdxf.new(), MAP[:2]
    space, fence = drawing.modelspace(), {"layer": "Fence"}
    space.add_lwpolyline(
        [(x + 10, y + 50, 1), (x + 90, y + 50, 0)], "xyb", close=True, dxfattribs=fence
    )
    space.add_text("North field", dxfattribs={"layer": "Names", "insert": (x, y)})
    drawing.layout().add_circle((0, 0), 5)
    drawing.saveas(path := tmp_path / "site.dxf")
    from_middle = np.hypot(LAS.x - x - 50, LAS.y - y - 50)
    with pytest.warns(OptdWarning, match="closed lines"):
        assert np.array_equal(clipped(path), (from_middle <= 40) & (LAS.y <= y + 50))
    space.add_arc((x + 50, y + 50), 30, 0, 180, dxfattribs={"layer": "Pond"})
    space.add_line((x + 20, y + 50), (x + 80, y + 50), dxfattribs={"layer": "Pond"})
    drawing.saveas(path)
    with pytest.raises(DataError, match=r"layers Fence, Pond. .*site.dxf\|layername=Fence"):
        clipped(path)
    with pytest.warns(OptdWarning, match="closed lines"):
        mask = clipped(f"{path}|layername=pond")
    assert np.array_equal(mask, (from_middle <= 30) & (LAS.y >= y + 50))
    path.write_text(path.read_text().replace("\n", "  \n"))
    with pytest.warns(OptdWarning, match="closed lines"):
        assert np.array_equal(clipped(f"{path}|layername=pond"), mask)


def test_curves_in_wkt():
    x, y = MAP[:2] + 50
    mask = clipped(f"CURVEPOLYGON (CIRCULARSTRING ({x - 40} {y}, {x + 40} {y}, {x - 40} {y}))")
    assert np.array_equal(mask, np.hypot(LAS.x - x, LAS.y - y) <= 40)


def test_a_shapefile_that_was_edited_and_not_packed(tmp_path):
    extra = shapely.box(*MAP[:2], *MAP[:2] + 99)
    path = tmp_path / "a.shp"
    shapes = shapely.to_wkb([extra, *FEATURES])
    raw.write(path, shapes, [np.arange(3)], ["n"], geometry_type="Polygon", crs="EPSG:25832")
    table = bytearray(path.with_suffix(".dbf").read_bytes())
    table[int.from_bytes(table[8:10], "little")] = ord("*")  # the first row is deleted
    path.with_suffix(".dbf").write_bytes(table)
    assert np.array_equal(clipped(path), INSIDE)
    # A shape that grew is stored anew at the end, and only the index knows.
    other = save(tmp_path / "b.shp", [FEATURES[0], extra, FEATURES[1]], "EPSG:25832", "Polygon")
    index = other.with_suffix(".shx").read_bytes()
    other.with_suffix(".shx").write_bytes(index[:108] + index[116:] * 2)
    assert np.array_equal(clipped(other), INSIDE)


def test_a_geopackage_with_unsaved_changes_is_read_and_left_alone(tmp_path):
    path = save(tmp_path / "a.gpkg", [*FEATURES, SITE.envelope], "EPSG:25832", layer="a")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode=WAL; DELETE FROM a WHERE fid = 3")
        before = {own.name: own.stat().st_mtime_ns for own in tmp_path.iterdir()}
        assert np.array_equal(clipped(path), INSIDE)
        assert before == {own.name: own.stat().st_mtime_ns for own in tmp_path.iterdir()}


def test_lines_within_lines_are_holes_and_islands(tmp_path):
    rings = [shapely.box(*MAP[:2] + edge, *MAP[:2] + 100 - edge) for edge in (30, 10, 40, 10)]
    text = "".join(f'"{own.boundary.wkt}",Survey point (old)\n' for own in rings)
    (path := tmp_path / "rings.csv").write_text(text)
    with pytest.warns(OptdWarning, match="closed lines"):
        mask = clipped(path)
    assert np.array_equal(mask, shapely.intersects_xy(rings[1] - rings[0] | rings[2], LAS.x, LAS.y))


def test_limits(tmp_path):
    deep = "GEOMETRYCOLLECTION (" * 100_000 + SITE.wkt + ")" * 100_000
    with pytest.raises(DataError, match="nested more than 30 deep"):
        clipped(deep)
    with pytest.raises(UsageError, match="wider than the earth"):
        reduce(LAS, rules=[{"area": SITE, "buffer": 1e200, "percent": 5}])


def test_no_file_makes_gdal_follow_a_link(tmp_path):
    asked = []

    class Listener(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Listener) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/a"
        virtual = (
            f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>{address}</SrcDataSource>'
            "</OGRVRTLayer></OGRVRTDataSource>"
        )
        for name, text in (("a.vrt", virtual), ("a.kml", f"<!-- <kml> -->{virtual}")):
            (tmp_path / name).write_text(text)
            with pytest.raises(DataError, match=name):
                clipped(tmp_path / name)
        link = f"<NetworkLink><Link><href>{address}</href></Link></NetworkLink>"
        (tmp_path / "b.kml").write_text(kml_of(FEATURES, link))
        assert np.array_equal(clipped(tmp_path / "b.kml"), INSIDE)
        server.shutdown()
    assert not asked


def test_gdal_stays_out_of_the_callers_process(tmp_path):
    path = save(tmp_path / "a.gpkg", FEATURES, "EPSG:25832")
    code = (
        "import sys, pdal_optd; corner = [[612007, 5432007, 0]];"
        "assert pdal_optd.reduce(corner, percent=100, only_area=sys.argv[1]).points == 1;"
        "assert 'pyogrio' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)


def test_a_long_edge_follows_its_parallel(tmp_path):
    latitude = in_crs(shapely.Point(MAP[:2] + 50), "EPSG:4326").y
    (path := tmp_path / "south.geojson").write_text(
        shapely.to_geojson(shapely.box(10, 48, 11, latitude))
    )
    latitudes = shapely.get_y(in_crs(shapely.points(LAS.xyz[:, :2]), "EPSG:4326"))
    assert np.array_equal(clipped(path), latitudes <= latitude)


def test_wide_degrees_count_as_such_only_where_the_crs_is_used():
    assert clipped(shapely.box(9, 48, 12, 50)).all()
    las, box = las_of(terrain() - 100), shapely.box(-90, -80, -20, -10)
    mask = reduce(las, percent=100, only_area=box).mask
    assert np.array_equal(mask, shapely.intersects_xy(box, las.x, las.y))


def test_geojson_is_shifted_to_the_datum_of_a_cloud_in_degrees(tmp_path):
    in_wgs84 = shapely.get_coordinates(in_crs(shapely.points(LAS.xyz[:, :2]), "EPSG:4326"))
    degrees = Transformer.from_crs(4326, 4230, always_xy=True).transform(*in_wgs84.T)
    las = las_of(np.column_stack([*degrees, LAS.z / 100]), crs="EPSG:4230", scale=1e-9)
    (path := tmp_path / "site.geojson").write_text(shapely.to_geojson(in_crs(SITE, "EPSG:4326")))
    assert (reduce(las, percent=100, only_area=path).mask == INSIDE).mean() > 0.99


def test_a_change_of_datum_that_is_not_known_gets_a_warning(tmp_path):
    path = save(tmp_path / "a.gpkg", [SITE.buffer(500)], "+proj=utm +zone=32 +ellps=intl")
    with pytest.warns(OptdWarning, match="No change of datum is known .* a.gpkg may lie 100 m off"):
        clipped(path)
