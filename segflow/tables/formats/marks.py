"""Footnote marks in a workbook's formatted text."""

import re
from collections.abc import Iterable

# A superscript after a number or a word is a footnote marker. After "m" or "km" it is a power.
TAKES_A_FOOTNOTE = re.compile(r"(\d|[^\W\d]{3}|\))\s*$")
TEN = re.compile(r"(?<![\d.,])10$")


def without_marks(runs: Iterable[tuple[str, bool]]) -> str:
    """Runs of text, each with whether it is raised, joined: a mark would turn 1942 into 19428."""
    text = ""
    for run, is_raised in runs:
        if is_raised and TEN.search(text) and re.match(r"[-−]?\d", run):
            text += f"^{run}"  # perhaps a power of ten: kept, so that the cell is refused
        elif not (is_raised and TAKES_A_FOOTNOTE.search(text)):
            text += run
    return text
