"""The CRS in a LAS header, with the height unit that laspy leaves out of GeoTIFF keys."""

from contextlib import suppress
from typing import Any

from pdal_optd.crs.units import usable_crs
from pdal_optd.crs.wkt import is_wkt

_MODEL, _GEOGRAPHIC, _PROJECTED, _LINEAR_UNIT, _VERTICAL, _VERTICAL_UNIT = (
    1024,
    2048,
    3072,
    3076,
    4096,
    4099,
)
_UNITS = {9001: '"metre",1', 9002: '"foot",0.3048', 9003: '"US survey foot",0.304800609601219'}


def _from_geotiff(keys: dict[int, int]) -> str | None:
    projected = _PROJECTED in keys or keys.get(_MODEL) == 1
    horizontal = usable_crs(f"EPSG:{keys.get(_PROJECTED if projected else _GEOGRAPHIC)}")
    if horizontal is not None:
        plan = horizontal.to_wkt("WKT1_GDAL") or horizontal.to_wkt()
    elif keys.get(_MODEL) == 2:
        plan = 'GEOGCS["unknown",DATUM["unknown",SPHEROID["WGS 84",6378137,298.257223563]],'
        plan += 'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]]'
    elif keys.get(_LINEAR_UNIT) in _UNITS:
        plan = f'LOCAL_CS["unknown",UNIT[{_UNITS[keys[_LINEAR_UNIT]]}]]'
    else:
        return None
    vertical = usable_crs(f"EPSG:{keys[_VERTICAL]}") if _VERTICAL in keys else None
    name = vertical.name if vertical is not None and vertical.is_vertical else "unknown"
    if keys.get(_VERTICAL_UNIT) in _UNITS:
        unit = _UNITS[keys[_VERTICAL_UNIT]]
        height = f'VERT_CS["{name}",VERT_DATUM["unknown",2005],UNIT[{unit}],AXIS["Up",UP]]'
    elif vertical is not None and vertical.is_vertical:
        height = vertical.to_wkt("WKT1_GDAL")
    else:
        return plan
    compound = (
        f'COMPD_CS["{horizontal.name if horizontal else "unknown"} + {name}",{plan},{height}]'
    )
    return compound if usable_crs(compound) else plan


def las_crs(header: Any) -> str | None:
    """As WKT. Where a file has both forms, its WKT flag says which one counts."""
    wkt, keys = None, {}
    for record in [*header.vlrs, *(header.evlrs or [])]:
        if record.user_id == "LASF_Projection":
            with suppress(AttributeError):
                if record.record_id == 2112:
                    wkt = record.string.strip("\0 ") if is_wkt(record.string) else None
                elif record.record_id == 34735:
                    keys = {
                        key.id: key.value_offset
                        for key in record.geo_keys
                        if not key.tiff_tag_location
                    }
    if wkt and (header.global_encoding.wkt or not keys):
        return wkt
    from_keys = _from_geotiff(keys) if keys else None
    return wkt if wkt and (from_keys is None or '["unknown' in from_keys[:20]) else from_keys
