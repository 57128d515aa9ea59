"""`Stream`: rows in, alarms out."""

import os
import warnings
from typing import Any, Self

import numpy as np

from segflow.common.errors import MisfitWarning
from segflow.common.stored_file import read_model_file, write_model_file
from segflow.streaming.alarm import Alarm
from segflow.streaming.monitor import DEFAULT_RATE, Monitor, check_rate
from segflow.streaming.review import Reviewer
from segflow.streaming.rows.schema import Given, Schema
from segflow.streaming.storage import (
    damage_in,
    pack_method,
    pack_monitor,
    unpack_method,
    unpack_monitor,
)


class Stream:
    """Finds changes as the rows arrive, in bounded memory and time per row.

    Args:
        model: As in `segflow.segment`. It decides what counts as a change.
        rows_per_false_alarm: The mean number of rows between false alarms is at least about this.
            A larger number makes alarms come a little later.
        scorer: This and the remaining options are those of `segflow.segment`.

    Raises:
        SegflowError: For options that cannot work, with the remedy.
    """

    def __init__(
        self,
        model: Any = None,
        rows_per_false_alarm: float = DEFAULT_RATE,
        *,
        scorer: Any = None,
        time_unit: Any = None,
        seed: int = 0,
        device: str = "auto",
    ) -> None:
        self._rate = check_rate(rows_per_false_alarm)
        self._reviewer = Reviewer(model, scorer, time_unit, seed, device)
        self._monitor: Monitor | None = None

    @property
    def rows(self) -> int:
        """How many rows it has taken."""
        return 0 if self._monitor is None else self._monitor.window.end

    @property
    def is_warming_up(self) -> bool:
        """Whether it is still learning what is normal. A change in that time is raised late."""
        return self._monitor is None or self._monitor.is_warming_up

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt its alarms or its silence. Each was issued once, as a warning."""
        return [] if self._monitor is None else list(self._monitor.progress.doubts.values())

    def update(self, values: Any, times: Any = None, *, inputs: Any = None) -> list[Alarm]:
        """Take one row or many, and return the alarms that they raise.

        Args:
            values: A number, an array of shape (rows,) or (rows, channels), a frame, or a dict by
                channel. NaN is missing. A flat array is one row if the stream or its model has that
                many channels, or if it comes with one time.
            times: Numbers or datetimes that never run backwards, or a column's name. The default
                is an index or column of dates, a column named time or t, or a named or float
                index; or else the row number.
            inputs: Known inputs for a model that takes them, or names of a frame's columns.

        Raises:
            SegflowError: If a row cannot be taken. Then none is, and the stream can go on.
        """
        given = Given.of(values, times, inputs)
        if given.is_empty:
            return []
        if (monitor := self._monitor) is None:
            schema = Schema.of(given, self._reviewer.channels)
            rows = schema.read(given, 0, -np.inf)
            self._monitor = monitor = Monitor.starting_with(
                rows, schema, self._reviewer, self._rate
            )
        else:
            rows = monitor.schema.read(given, monitor.window.end, monitor.window.last_time)
        doubts = monitor.progress.doubts
        known, alarms = len(doubts), monitor.extend(rows)
        for text in list(doubts.values())[known:]:
            warnings.warn(text, MisfitWarning, stacklevel=2)
        return alarms

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one safetensors file that `load` resumes from. It includes any trained model."""
        method, arrays = pack_method(self._reviewer)
        header = {"method": method, "rows_per_false_alarm": self._rate, "monitor": None}
        if self._monitor is not None:
            header["monitor"], own = pack_monitor(self._monitor)
            arrays |= own
        write_model_file(path, "stream", header, arrays)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        model: Any = None,
        *,
        scorer: Any = None,
        device: str = "auto",
    ) -> Self:
        """Resume a saved stream. It gives the alarms of one that had never stopped.

        A file holds no code. So give `model` or `scorer` again if it was your own object, function
        or Python file.
        """
        header, arrays = read_model_file(path, "stream")
        with damage_in(path):
            options = unpack_method(header["method"], arrays, model, scorer)
            rate = header["rows_per_false_alarm"]
            stream = cls(rows_per_false_alarm=rate, device=device, **options)
            if header["monitor"] is not None:
                stream._monitor = unpack_monitor(header["monitor"], arrays, stream._reviewer, rate)
        return stream

    def __repr__(self) -> str:
        state = "warming up" if self.is_warming_up else "watching"
        return f"Stream of {self.rows:,} rows, {state}"
