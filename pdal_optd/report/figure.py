"""What all Matplotlib figures share: size, colours, style, and the conversion to PNG."""

import io
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from PIL import Image

WIDE, NARROW = 9.6, 4.2  # inches: for a screen or paper, and for a phone
Drawing = Callable[[float], Image.Image]  # draws a figure at one of those widths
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


class Picture(NamedTuple):
    """A figure as PNG, in both widths, so that its text can be read on any screen."""

    wide: bytes
    narrow: bytes

    @staticmethod
    def of(draw: Drawing) -> "Picture":
        return Picture(image_as_png(draw(WIDE)), image_as_png(draw(NARROW)))


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=130)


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
