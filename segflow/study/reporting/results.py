"""A study's stored results: `results.csv`, and `record.json` beside it."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from segflow.common.errors import SegflowError
from segflow.common.escaping import as_csv, restore_text
from segflow.common.files import atomic_write
from segflow.study.reporting.summary import summary_tables

FORMAT_VERSION = 1
LEADING_COLUMNS = ("dataset", "method", "seed", "trajectory", "series", "rows", "true_changes")
TRAILING_COLUMNS = ("seconds", "peak_mb", "changepoints", "error")
FIXED_COLUMNS = LEADING_COLUMNS + TRAILING_COLUMNS
TEXT_COLUMNS = ("dataset", "method", "series", "changepoints", "error")


@dataclass(frozen=True, eq=False)
class Results:
    """What a study found.

    Attributes:
        frame: One row per dataset, method, seed and trajectory.
        record: The study as written, the packages' versions and the format's version.
    """

    frame: pd.DataFrame
    record: dict[str, Any]

    @property
    def failures(self) -> pd.DataFrame:
        """The rows whose `error` is not empty."""
        return self.frame[self.frame["error"] != ""]

    def summary(self, style: str = "text") -> str:
        """Means with bootstrap intervals, and paired differences: "text", "markdown" or "latex"."""
        if style not in ("text", "markdown", "latex"):
            raise SegflowError(f"Unknown style {style!r}. Use text, markdown or latex.")
        tables = summary_tables(self.frame, self.record)
        return "\n\n".join(getattr(table, style)() for table in tables) + "\n"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `results.csv`, `record.json`, `summary.md` and `summary.tex`."""
        for name, text in (
            ("record.json", json.dumps(self.record, indent=1, default=repr) + "\n"),
            ("results.csv", as_csv(self.frame)),
            ("summary.md", self.summary("markdown")),
            ("summary.tex", self.summary("latex")),
        ):
            with atomic_write(Path(folder) / name) as scratch:
                scratch.write_text(text, encoding="utf-8")


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results that a study wrote to `folder`."""
    try:
        record = json.loads((Path(folder) / "record.json").read_text(encoding="utf-8-sig"))
        is_newer = record["format_version"] > FORMAT_VERSION
        if not is_newer:
            text = dict.fromkeys(TEXT_COLUMNS, str)
            path = Path(folder) / "results.csv"
            frame = pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""])
            for name in TEXT_COLUMNS:
                frame[name] = frame[name].fillna("").map(restore_text)
            frame = frame.rename(columns=restore_text)
            frame = frame[[*LEADING_COLUMNS, *record["metrics"], *TRAILING_COLUMNS]]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SegflowError(
            f"{folder} does not hold a study's results.csv and record.json as segflow wrote them "
            f"({error}). Running the study again rebuilds both from its cache."
        ) from error
    if is_newer:
        raise SegflowError(f"The results in {folder} come from a newer segflow. Upgrade segflow.")
    return Results(frame, record)
