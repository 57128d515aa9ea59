"""A segmentation as the command line reports it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.common.escaping import aligned, printable, size_text
from segflow.interfaces.model import UnsupervisedModel
from segflow.segmenting.account import TOO_EARLY
from segflow.segmenting.result import Segmentation, account_of
from segflow.segmenting.summary import parameter_keys
from segflow.tables import TableSeries

# The most parameters and outliers printed: to fit a wide terminal, and keep the changes in view.
MAX_PARAMETERS = 6
MAX_OUTLIERS = 10
# Past this many changes the table would not fit a screen, so only the largest are printed.
MAX_CHANGES = 20


@dataclass(frozen=True)
class Outcome:
    """One series of one file, and what was found in it."""

    file: str
    series: TableSeries
    result: Segmentation

    @property
    def title(self) -> str:
        label = self.series.label
        return self.file if label is None else f"{self.file}, {label}"

    def record(self) -> dict[str, Any]:
        """The line that --json prints."""
        result = self.result
        return {
            "file": self.file,
            "series": self.series.label,
            "rows": len(self.series.frame),
            "changepoints": result.changepoints,
            "table_rows": self.series.table_rows[result.changepoints].tolist(),
            "times": [self._time(row) for row in result.changepoints],
            "intervals": self._intervals(),
            "modes": result.modes,
            **({"labels": result.labels} if result.labels else {}),
            **({"forms": result.forms} if result.forms else {}),
            "segments": [
                {
                    "first_row": segment.first_row,
                    "last_row": segment.last_row,
                    "mode": mode,
                    "score": segment.score if abs(segment.score) < float("inf") else None,
                    "effective_samples": segment.effective_samples,
                    "parameters": {k: v._asdict() for k, v in segment.parameters.items()},
                }
                for segment, mode in zip(result.segments, result.modes, strict=True)
            ],
            "warnings": result.warnings,
            "description": result.description,
            "confidence": self._confidence(),
            "what_changed": result.what_changed,
            "outliers": result.outliers,
            "sizes": [size if size < float("inf") else None for size in result.sizes],
            **(
                {"model": result.model.record()}
                if isinstance(result.model, UnsupervisedModel)
                else {}
            ),
        }

    def table(self) -> str:
        """The default report: what was assumed, the changes, the segments and the outliers."""
        count = len(self.result.changepoints)
        heading = f"{self.title}: {count or 'no'} change{'' if count == 1 else 's'}"
        blocks = [f"{printable(heading)}\n{printable(self.result.description)}"]
        if self.result.model is not None:
            blocks.append("\n".join(map(printable, str(self.result.model).splitlines())))
        if count:
            blocks.append(self._changes())
        blocks.append(self._segments())
        if self.result.outliers:
            blocks.append(self._outliers())
        return "\n\n".join(blocks) + "\n"

    def frame(self, with_file: bool) -> pd.DataFrame:
        """The rows that --out writes, with times as the input spelled them."""
        frame = self.result.to_frame()
        if self.series.written_times is not None:
            frame["time"] = self.series.written_times
        labels = {"series": self.series.label, "file": self.file if with_file else None}
        for name, label in labels.items():
            if label is not None:
                frame.insert(0, f"{name}_" if name in frame else name, label)
        return frame

    def _changes(self) -> str:
        result, rows = self.result, self.result.changepoints
        columns = {"row": list(map(str, rows)), "time": list(map(self._time, rows))}
        if (intervals := self._intervals()) is not None:
            columns["90% interval (rows)"] = [f"{low} to {high}" for low, high in intervals]
        if (confidence := self._confidence()) is not None:
            columns["confidence"] = list(map(_probability, confidence))
        columns["size (sd)"] = list(map(size_text, result.sizes))
        if any(result.what_changed):
            columns["what changed"] = result.what_changed
        shown = self._shown_changes()
        table = aligned([list(columns), *([x[n] for x in columns.values()] for n in shown)])
        if len(shown) == len(rows):
            return table
        return (
            f"The {len(shown)} largest, in order of size:\n{table}\n"
            f"and {len(rows) - len(shown)} more. --min-change drops the small ones, as in "
            "--min-change 3sd; --json has all."
        )

    def _shown_changes(self) -> list[int]:
        """By their numbers: all in time order, or the largest by size."""
        numbers, sizes = list(range(len(self.result.changepoints))), self.result.sizes
        if len(numbers) <= MAX_CHANGES:
            return numbers
        return sorted(numbers, key=lambda number: -sizes[number])[:MAX_CHANGES]

    def _segments(self) -> str:
        result, headings = self.result, account_of(self.result).headings
        parameters = [segment.parameters for segment in result.segments]
        keys = parameter_keys(parameters, headings)
        shown, left_out = keys[:MAX_PARAMETERS], len(keys[MAX_PARAMETERS:])
        is_sampled = any(segment.effective_samples is not None for segment in result.segments)
        header = ["segment", "from", "to", "mode", *["form", "probability"] * bool(result.forms)]
        header += [headings.get(key, key) for key in shown]
        lines = [header + ["effective samples"] * is_sampled]
        numbers = [0, *sorted(change + 1 for change in self._shown_changes())]
        for number in numbers:
            segment, found = result.segments[number], parameters[number]
            line = [str(number), self._time(segment.first_row), self._time(segment.last_row)]
            line.append(str((result.labels or result.modes)[number]))
            if result.forms:
                line += [result.forms[number][0], _probability(result.forms[number][1])]
            for x in map(found.get, shown):
                line.append("" if x is None else f"{x.mean:.4g} +/- {(x.high - x.low) / 2:.2g}")
            samples = (
                "" if segment.effective_samples is None else f"{segment.effective_samples:.1f}"
            )
            lines.append(line + [samples] * is_sampled)
        note = f"\n{left_out} more column{'' if left_out == 1 else 's'} left out; --json has all."
        hidden = len(result.segments) - len(numbers)
        more = f"\nand {hidden} more, which start at the smaller changes; --json has all."
        return aligned(lines) + (more if hidden else "") + (note if left_out else "")

    def _outliers(self) -> str:
        rows = self.result.outliers
        listed = [[str(row), self._time(row)] for row in rows[:MAX_OUTLIERS]]
        lines = [f"{len(rows)} outlier{'' if len(rows) == 1 else 's'} set aside:"]
        lines.append(aligned([["row", "time"], *listed]))
        if len(rows) > MAX_OUTLIERS:
            lines.append(f"and {len(rows) - MAX_OUTLIERS} more; --json has all.")
        if account_of(self.result).ends_in_outlier:
            lines.append(TOO_EARLY)
        return "\n".join(lines)

    def _time(self, row: int) -> str:
        written = self.series.written_times
        return str(row if written is None else written[row])

    def _intervals(self) -> list[tuple[int, int]] | None:
        try:
            return self.result.intervals(0.9)
        except SegflowError:  # the scores are not log evidence
            return None

    def _confidence(self) -> list[float] | None:
        try:
            return self.result.confidence
        except SegflowError:  # the scores are not log evidence
            return None


def _probability(chance: float) -> str:
    """Nothing is certain, so it is never rounded up to 1.00."""
    return ">0.99" if chance > 0.99 else f"{chance:.2f}"


def join_frames(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Several `Outcome.frame`s. Whatever channels each has, their modes share the last column."""
    joined, name = pd.concat([frame.iloc[:, :-1] for frame in frames]), "mode"
    while name in joined:
        name += "_"
    return joined.assign(**{name: np.concatenate([frame.iloc[:, -1] for frame in frames])})
