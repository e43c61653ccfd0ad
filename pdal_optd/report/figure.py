"""What all Matplotlib figures share: size, colours, style, and the conversion to PNG."""

import io

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from PIL import Image

WIDTH = 9.6  # inches
INK, ACCENT, MUTED, LIMIT = "#1d2733", "#1f6f8b", "#9aa5b1", "#b3261e"
# Neither may come near white, which stands for no points.
HEIGHTS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 48)))
ERRORS = ListedColormap(colormaps["magma_r"](np.linspace(0.1, 0.92, 32)))
styled = rc_context(
    {
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.edgecolor": MUTED,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-9, 12),
        "text.parse_math": False,
    }
)


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), dpi=130)


def image_as_png(image: Image.Image) -> bytes:
    """The image as a PNG with a palette, which makes it a third of the size."""
    buffer = io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png")
    return buffer.getvalue()


def as_image(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
