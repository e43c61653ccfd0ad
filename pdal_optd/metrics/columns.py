"""The measures' names, and their labels for people."""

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
    "surface_sample": "Points measured",
    "colour_rmse": "Colour RMSE",
    "intensity_rmse": "Intensity RMSE",
    "seconds": "Seconds",
    "mesh_rmse": "Mesh RMSE",
    "mesh_p95": "Mesh error, 95th percentile",
    "scatter": "Scatter on flat places (original: 1)",
    "tin_bias": "Terrain bias",
}
HEIGHTS = ("z_min", "z_max", "z_mean", "sd", "sd_difference")  # in the file's unit for heights
LENGTHS = (
    *(
        name
        for name in MEASURES
        if re.fullmatch("(d|tin|gap|nearest|surface|mesh)_(?!outside|sample).*", name)
    ),
    *("tolerance", "max_error", "rms_error", "strip_width", "max_gap", "spacing"),
)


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
