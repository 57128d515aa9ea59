"""A segmentation as the command line reports it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from segflow.common.errors import SegflowError
from segflow.common.escaping import aligned, printable
from segflow.segmenting.result import Segmentation
from segflow.tables import TableSeries

MAX_PARAMETERS = 6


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
        }

    def table(self) -> str:
        """The default report: the changes, then the segments."""
        result, count = self.result, len(self.result.changepoints)
        blocks = [f"{printable(self.title)}: {count or 'no'} change{'' if count == 1 else 's'}"]
        if count:
            changes = [[str(row), self._time(row)] for row in result.changepoints]
            header = ["row", "time"]
            if (intervals := self._intervals()) is not None:
                header.append("90% interval (rows)")
                for line, (low, high) in zip(changes, intervals, strict=True):
                    line.append(f"{low} to {high}")
            blocks.append(aligned([header, *changes]))
        parameters = [segment.parameters for segment in result.segments]
        names = list(dict.fromkeys(name for found in parameters for name in found))[:MAX_PARAMETERS]
        is_sampled = result.segments[0].effective_samples is not None
        lines = [["segment", "from", "to", "mode", *names, *["effective samples"] * is_sampled]]
        for number, (segment, found) in enumerate(zip(result.segments, parameters, strict=True)):
            line = [str(number), self._time(segment.first_row), self._time(segment.last_row)]
            line.append(str(result.modes[number]))
            for name in names:
                x = found.get(name)
                line.append("" if x is None else f"{x.mean:.4g} +/- {(x.high - x.low) / 2:.2g}")
            lines.append(line + [f"{segment.effective_samples or 0:.1f}"] * is_sampled)
        return "\n\n".join([*blocks, aligned(lines)]) + "\n"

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

    def _time(self, row: int) -> str:
        written = self.series.written_times
        return str(row if written is None else written[row])

    def _intervals(self) -> list[tuple[int, int]] | None:
        try:
            return self.result.intervals(0.9)
        except SegflowError:  # the scores are not log evidence
            return None


def join_frames(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Several `Outcome.frame`s. Whatever channels each has, their modes share the last column."""
    joined, name = pd.concat([frame.iloc[:, :-1] for frame in frames]), "mode"
    while name in joined:
        name += "_"
    return joined.assign(**{name: np.concatenate([frame.iloc[:, -1] for frame in frames])})
