"""What all pictures share: colours, users' text, and saving. Figures are made without pyplot and its global state."""

import io
import threading
import warnings
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from fluidrel.errors import ModelError, within_memory
from fluidrel.io.files import PathLike, as_path, replacing
from fluidrel.model.arguments import require_result
from fluidrel.support.text import printable

FORMATS = (".png", ".svg", ".pdf")
COLOURS = {"working": "#2a7f62", "starved": "#e9b44c", "blocked": "#5b8fc7", "down": "#b5403c", "off": "#9aa4ac"}
INK, PALE, ACCENT = "#26313a", "#e3e8ec", "#2f6690"
WIDE, NARROW = 9.0, 3.7  # Inches, for a desk and for a phone.

_WIDE_FONTS = (
    "Noto Sans CJK",
    "Noto Sans",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
    "PingFang",
    "Arial Unicode",
)
_saving = threading.Lock()


class Picture(Figure):
    """A figure that a notebook shows even if pyplot, which would teach it to, was never imported."""

    def _repr_png_(self) -> bytes:
        _render(self, image := io.BytesIO(), ".png", 100)
        return image.getvalue()


def literal(text: str, width: int = 48) -> str:
    """Text that matplotlib shows as it is, cut to `width` characters."""
    text = printable(text)
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")


def new_axes(width: float, height: float) -> tuple[Figure, Axes]:
    """A figure of this size in inches, with one plain set of axes."""
    figure = Picture(figsize=(width, height), layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return figure, axes


def check_format(path: PathLike) -> None:
    """Refuse a picture format that cannot be written."""
    if as_path(path).suffix.lower() not in FORMATS:
        raise ModelError(
            f"cannot draw a picture as {Path(path).name!r}",
            f"end the name in {', '.join(FORMATS)}",
            code="bad_suffix",
            path=("path",),
            place="",
        )


@cache
def _fonts() -> list[str]:
    installed = sorted({font.name for font in font_manager.fontManager.ttflist})
    return ["DejaVu Sans", *[name for name in installed if name.startswith(_WIDE_FONTS)][:40], "sans-serif"]


def _render(figure: Figure, target: Path | io.StringIO | io.BytesIO, suffix: str, dpi: float = 150) -> None:
    for text in figure.findobj(Text):
        if not text.get_text().isascii() or suffix == ".svg":
            text.set_fontfamily(_fonts() if suffix != ".svg" else ["DejaVu Sans", "sans-serif"])
    with (
        _saving,
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fluidrel"}),
        warnings.catch_warnings(),
    ):
        if suffix == ".svg":  # Its text stays text, and the viewer has fonts of its own.
            warnings.filterwarnings("ignore", "(Glyph .* missing|Matplotlib currently does not support)")
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if suffix == ".svg" else None
        figure.savefig(target, format=suffix[1:], dpi=min(dpi, 8000 / max(figure.get_size_inches())), metadata=metadata)


@within_memory
def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically as PNG, SVG or PDF.

    Args:
        figure: A matplotlib figure, as the plot functions return.
        path: The file, whose suffix gives the format.

    Example:
        >>> import fluidrel as fr
        >>> line = fr.Line.series(fr.Device(name="press", rate=5))
        >>> fr.save_figure(fr.plot_line(line), "line.svg")
    """
    require_result("figure", figure, Figure, "a plot function")
    check_format(path)
    with replacing(path) as scratch:
        _render(figure, scratch, Path(path).suffix.lower())


def inline_svg(figure: Figure) -> str:
    """The figure as an <svg> element."""
    _render(figure, text := io.StringIO(), ".svg")
    return text.getvalue()[text.getvalue().index("<svg") :]
