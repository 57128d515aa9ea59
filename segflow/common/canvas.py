"""Matplotlib figures that leave pyplot and the backend alone."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from segflow.common.arrays import FloatArray
from segflow.common.errors import SegflowError
from segflow.common.escaping import printable
from segflow.common.files import atomic_write, check_writable
from segflow.common.fonts import cover_characters

FORMATS = (".png", ".svg", ".pdf")
DATA, FIT, CHANGE, OUTLIER = "#3d4451", "#0072b2", "#d55e00", "#b0208c"
SHADES = ("#e8f1f8", "#fdf1e2")


class NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def as_png(figure: Figure) -> bytes:
    _save(figure, buffer := io.BytesIO(), "png")
    return buffer.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), dpi=120, layout="constrained")


def literal(text: object, limit: int = 90) -> str:
    """Text that matplotlib will not read as mathematics, cut to fit."""
    # A file name that is not UTF-8 holds surrogates, which no font or file can take.
    text = " ".join(printable(str(text)).encode(errors="replace").decode().split())
    return (text if len(text) <= limit else text[: limit - 1] + "…").replace("$", r"\$")


def shade_segments(axis: Axes, edges: FloatArray, colours: Any = SHADES) -> None:
    spans = list(zip(edges[:-1], np.diff(edges), strict=True))
    axis.broken_barh(spans, (0, 1), facecolors=colours, transform=axis.get_xaxis_transform())


def limit_to_data(axis: Axes, values: FloatArray) -> None:
    """A wild extrapolation must not flatten the data."""
    seen = values[~np.isnan(values)]
    if len(seen) and np.ptp(seen) > 0:
        low, high = axis.get_ylim()
        margin = 0.3 * np.ptp(seen)
        axis.set_ylim(max(low, seen.min() - margin), min(high, seen.max() + margin))


def check_figure_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise SegflowError(f"Cannot draw to {path}. End the name with .png, .svg or .pdf.")
    check_writable(path)


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_figure_path(path)
    with atomic_write(path) as scratch:
        _save(figure, scratch, Path(path).suffix.lower()[1:])


def _save(figure: Figure, target: io.BytesIO | Path, kind: str) -> None:
    if uncovered := cover_characters(figure):
        warnings.warn(
            f"No installed font has the characters {''.join(sorted(uncovered))[:20]!r}, so the "
            "plot shows boxes. Install one that does, such as Noto Sans CJK.",
            stacklevel=1,
        )
    with warnings.catch_warnings():
        # matplotlib says so for each character, each time that it measures one.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(target, format=kind)
