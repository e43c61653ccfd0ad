"""Read the CRS from a LAS file's records: WKT, or GeoTIFF keys.

laspy reads the keys too, but leaves out those for units, which decide what a length means.
"""

import math
import struct
from collections.abc import Mapping
from typing import Any

from pdal_optd.crs.geotiff_projection import Keys, spelt_out_crs
from pdal_optd.crs.units import stored_wkt, usable_crs
from pdal_optd.crs.wkt import is_wkt
from pdal_optd.support.encoding import readable

_WKT, _KEYS = ("LASF_Projection", 2112), ("LASF_Projection", 34735)
_DOUBLES, _WKT_2 = ("LASF_Projection", 34736), ("LASF_Projection", 4224)
# A GeoTIFF key, like the next five. Its value is 1 for projected, 2 for geographic and 3 for
# geocentric.
_MODEL = 1024
_GEOGRAPHIC = 2048
_PROJECTED = 3072
_LINEAR_UNIT = 3076
_VERTICAL = 4096
_VERTICAL_UNIT = 4099
_UNITS = {
    9001: ("metre", 1.0),
    9002: ("foot", 0.3048),
    9003: ("US survey foot", 0.304800609601219),
    9005: ("Clarke's foot", 0.3047972654),
}
_UNKNOWN_DATUM = 'DATUM["unknown",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0]'


def _unit(code: int) -> str:
    return 'UNIT["{}",{}]'.format(*_UNITS[code])


def _in_unit(crs: Any, code: int) -> Any:
    """The `crs` in the unit `code`. Writers that give a metric CRS and a key for feet mean feet."""
    name, size = _UNITS[code]
    if not crs.is_projected or math.isclose(crs.axis_info[0].unit_conversion_factor, size):
        return crs
    content = (crs.sub_crs_list or [crs])[0].to_json_dict()
    content.pop("id", None)
    content["name"] += f" ({name})"
    for axis in content["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": size}
    return type(crs).from_json_dict(content)


def _from_geotiff(keys: Keys) -> str | None:
    """WKT for some GeoTIFF keys. For an unknown system, it is one that has at least the units."""
    projected = _PROJECTED in keys or keys.get(_MODEL) == 1
    horizontal = usable_crs(f"EPSG:{keys.get(_PROJECTED if projected else _GEOGRAPHIC)}")
    if projected and horizontal is None and (unit_code := keys.get(_LINEAR_UNIT, 9001)) in _UNITS:
        horizontal = spelt_out_crs(keys, _UNITS[unit_code][1])
    if keys.get(_MODEL) == 3 and not (horizontal and horizontal.is_geocentric):
        return f'GEOCCS["unknown",{_UNKNOWN_DATUM},{_unit(9001)}]'
    if horizontal is not None:
        if keys.get(_LINEAR_UNIT) in _UNITS:
            horizontal = _in_unit(horizontal, keys[_LINEAR_UNIT])
        plan = stored_wkt(horizontal)
    elif keys.get(_MODEL) == 2:
        plan = f'GEOGCS["unknown",{_UNKNOWN_DATUM},UNIT["degree",0.0174532925199433]]'
    elif keys.get(_LINEAR_UNIT) in _UNITS:
        plan = f'LOCAL_CS["unknown",{_unit(keys[_LINEAR_UNIT])}]'
    else:
        return None
    vertical = usable_crs(f"EPSG:{keys[_VERTICAL]}") if _VERTICAL in keys else None
    name = vertical.name if vertical is not None and vertical.is_vertical else "unknown"
    if keys.get(_VERTICAL_UNIT) in _UNITS:
        unit = _unit(keys[_VERTICAL_UNIT])
        height = f'VERT_CS["{name}",VERT_DATUM["unknown",2005],{unit},AXIS["Up",UP]]'
    elif vertical is not None and vertical.is_vertical:
        height = stored_wkt(vertical)
    else:
        return plan
    compound = (
        f'COMPD_CS["{horizontal.name if horizontal else "unknown"} + {name}",{plan},{height}]'
    )
    return compound if usable_crs(compound) else plan


def _keys_in(directory: bytes, doubles: bytes) -> Keys:
    numbers = struct.unpack_from(f"<{len(doubles) // 8}d", doubles)
    entries = struct.iter_unpack("<4H", directory[8 : len(directory) // 8 * 8])
    return {
        key: numbers[value] if record else value
        for key, record, _, value in entries
        if key and (not record or (record == _DOUBLES[1] and value < len(numbers)))
    }


def crs_in_records(records: Mapping[tuple[str, int], bytes], prefers_wkt: bool) -> str | None:
    """The CRS as WKT. `records` are keyed by user and number.

    Where a file has both forms, its header's flag `prefers_wkt` decides.
    """
    wkt = readable(records.get(_WKT) or records.get(_WKT_2, b"")).strip("\0 ")
    keys = _keys_in(records.get(_KEYS, b""), records.get(_DOUBLES, b""))
    if not is_wkt(wkt):
        return _from_geotiff(keys) if keys else None
    from_keys = _from_geotiff(keys) if keys and not prefers_wkt else None
    return wkt if from_keys is None or '["unknown' in from_keys[:20] else from_keys


def las_crs(header: Any) -> str | None:
    """From laspy's header."""
    records = {
        (record.user_id, record.record_id): record.record_data_bytes()
        for record in [*header.vlrs, *(header.evlrs or [])]
        if record.user_id == _WKT[0]
    }
    return crs_in_records(records, header.global_encoding.wkt)
