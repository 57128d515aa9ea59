"""A result as a table with a line per segment, and as a notebook shows it."""

import base64
import html
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from segflow.interfaces.segment_fit import Estimate

# The most rows and columns of the table displayed, to keep it to about one screen.
MAX_SHOWN_ROWS, MAX_SHOWN_COLUMNS = 20, 16


def parameter_keys(
    parameters: Sequence[Mapping[str, Estimate]], headings: Mapping[str, str]
) -> list[str]:
    """Of all segments, with those first that the model gives a heading, in its order."""
    places = {key: place for place, key in enumerate(headings)}
    keys = dict.fromkeys(key for found in parameters for key in found)
    return sorted(keys, key=lambda key: places.get(key, len(places)))


def with_parameters(
    columns: dict[str, Any],
    parameters: Sequence[Mapping[str, Estimate]],
    headings: Mapping[str, str],
) -> pd.DataFrame:
    columns = dict(columns)
    for key in parameter_keys(parameters, headings):
        name = headings.get(key, key)
        while name in columns:
            name += "_"
        columns[name] = [found[key].mean if key in found else np.nan for found in parameters]
    return pd.DataFrame(columns).rename_axis("segment")


def as_html(heading: str, notes: Sequence[str], png: bytes | None, summary: pd.DataFrame) -> str:
    table = summary.rename_axis(index=None, columns="segment").to_html(
        max_rows=MAX_SHOWN_ROWS,
        max_cols=MAX_SHOWN_COLUMNS,
        na_rep="",
        float_format=lambda x: f"{x:.0f}" if 1e4 <= abs(x) < 1e15 else f"{x:.4g}",
        border=0,
    )
    lines = "".join(f"<br>{html.escape(note)}" for note in notes)
    image = ""
    if png is not None:
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        image = f'<img alt="The series and its changes" style="max-width: 100%" src="{source}">'
    body = f"<p><b>{html.escape(heading)}</b>{lines}</p>{image}{table}"
    # These classes keep MathJax from reading a name such as "US$" as mathematics.
    text = f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
    return text.encode(errors="replace").decode()
