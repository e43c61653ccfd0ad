"""The measures by name."""

import re

KEPT_CLASS = re.compile(r"kept_class_(0|[1-9]\d{0,2})")
MEASURES = {
    "points": "Points",
    "percent": "Share kept (%)",
    "z_min": "Lowest Z",
    "z_max": "Highest Z",
    "z_mean": "Mean Z",
    "sd": "SD of Z",
    "sd_difference": "Change in the SD of Z",
    "d_average": "Average nearest-neighbour distance",
    "d_max": "Largest nearest-neighbour distance",
    "tin_rmse": "Terrain RMSE",
    "tin_max": "Largest terrain error",
    "tin_p95": "Terrain error, 95th percentile",
    "tin_outside": "Outside the terrain (%)",
    "gap_max": "Largest gap",
    "nearest_rmse": "RMS distance to the nearest kept point",
    "surface_rmse": "Surface RMSE",
    "surface_p95": "Surface error, 95th percentile",
    "surface_max": "Largest surface error",
    "surface_sample": "Points measured for the surface means",
    "seconds": "Seconds",
}


def label(column: str) -> str:
    found = KEPT_CLASS.fullmatch(column)
    return f"Class {found[1]} kept (%)" if found else MEASURES.get(column, column)


def readable(value: object) -> str:
    """A number for people: digit groups, and four significant digits or three decimals."""
    if value is None or value != value:
        return "–"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value % 1 == 0:
        return f"{value:,.0f}"
    return f"{value:.4g}" if abs(value) < 1 else f"{value:,.3f}".rstrip("0").rstrip(".")
