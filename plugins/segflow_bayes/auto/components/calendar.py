"""Effects of the calendar that no cycle of a fixed length has: month ends and yearly holidays.

Each reading of the calendar labels the days. A label has an effect if most of its days depart the
same way from their running median, by more than chance allows among so many labels.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.special import bdtrc, stdtr

from segflow import FloatArray, IntArray, Trajectory
from segflow_bayes.auto.components.periodogram import DAY
from segflow_bayes.common.channels import trimmed_variance
from segflow_bayes.common.regressors import Regressor
from segflow_bayes.common.signals import Signal

# In days. A holiday of up to half of it leaves the running median alone.
WINDOW = 45
# This share of a label's days must show its effect, so that a few outages are no holiday.
SHOWING = 0.75
# The chance of a false effect in one reading, under Student-t noise of so many degrees.
FALSE_CHANCE, NOISE_DOF = 1e-3, 4
# Days to each side of a month's turn, or of Easter, that get a label. Whit Monday is the 50th.
TURN_DAYS, EASTER_DAYS = 10, 51
UNLABELLED = 0

_Reading = Callable[[np.ndarray], IntArray]


def _about_turns(months: int, is_working: bool, days: np.ndarray) -> IntArray:
    """Days before and after the turn of every so many months, perhaps counting only weekdays."""
    start = (days.astype("M8[M]").astype(np.int64) // months * months).astype("M8[M]")
    week = "1111100" if is_working else "1111111"
    since = np.busday_count(start.astype("M8[D]"), days, week)
    until = np.busday_count(days, (start + months).astype("M8[D]"), week)
    labels = np.where(until <= TURN_DAYS, until, (since < TURN_DAYS) * (TURN_DAYS + 1 + since))
    return labels * np.is_busday(days, week)


def _day_of_month(days: np.ndarray) -> IntArray:
    return 1 + (days - days.astype("M8[M]")).astype(np.int64)


def _date_in_year(days: np.ndarray) -> IntArray:
    return 31 * (days.astype("M8[M]").astype(np.int64) % 12) + _day_of_month(days)


def _about_easter(days: np.ndarray) -> IntArray:
    years, which = np.unique(days.astype("M8[Y]").clip(*_EASTER_YEARS), return_inverse=True)
    easters = np.array([pd.Timestamp(x) + pd.offsets.Easter() for x in years], "M8[D]")
    since = (days - easters[which]).astype(np.int64)
    return (np.abs(since) < EASTER_DAYS) * (since + EASTER_DAYS)


# The years that every version of pandas can hold.
_EASTER_YEARS = np.array(["1678", "2261"], "M8[Y]")
READINGS: list[tuple[str, _Reading]] = [
    ("month ends", partial(_about_turns, 1, False)),
    ("month ends", partial(_about_turns, 1, True)),
    ("days of the month", _day_of_month),
    ("quarter ends", partial(_about_turns, 3, False)),
    ("quarter ends", partial(_about_turns, 3, True)),
    ("yearly holidays", _date_in_year),
    ("Easter", _about_easter),
]
LABELS = 12 * 31 + 1


def calendar_regressors(trajectory: Trajectory, signal: Signal) -> tuple[Regressor, ...]:
    """By forward selection among the readings, for dates that come daily or more often."""
    if trajectory.origin is None or round(signal.gap / DAY) > 1:
        return ()
    origin = trajectory.origin
    if round(signal.gap / DAY) == 1:
        # Daily rows are read as if at noon, so that daylight saving moves none to another day.
        first = origin + pd.Timedelta(seconds=trajectory.times[0])
        origin += first.normalize() + pd.Timedelta(hours=12) - first
    to_days = partial(_days, origin)
    days, which = np.unique(to_days(trajectory.times[signal.rows]), return_inverse=True)
    if len(days) < 2 * WINDOW:
        return ()
    daily = np.bincount(which, signal.values) / np.bincount(which)
    labels, found = {number: read(days) for number, (_, read) in enumerate(READINGS)}, []
    while labels:
        departures, noise = _departures(days, daily)
        tables = {number: _effects(x, departures, noise) for number, x in labels.items()}
        bics = {x: _bic(table, labels[x], departures, noise) for x, table in tables.items()}
        best = min(bics, key=bics.__getitem__)
        if not tables[best].any():
            break
        daily = daily - tables[best][labels.pop(best)]
        follow = partial(_follow, to_days, READINGS[best][1], tables[best])
        found.append(
            Regressor(READINGS[best][0], "calendar", follow(trajectory.times, None), follow)
        )
    return tuple(found)


def _days(origin: pd.Timestamp, times: FloatArray) -> np.ndarray:
    midnight = origin.normalize()
    # Rounded, so that midnight stays in its day after a sum of floats.
    seconds = np.round(times + (origin - midnight).total_seconds())
    return midnight.to_datetime64().astype("M8[D]") + (seconds // DAY).astype(np.int64)


def _follow(
    to_days: Callable[[FloatArray], np.ndarray],
    read: _Reading,
    table: FloatArray,
    times: FloatArray,
    schedule: Trajectory | None,
) -> FloatArray:
    days, which = np.unique(to_days(times), return_inverse=True)
    return table[read(days)][which]


def _departures(days: np.ndarray, daily: FloatArray) -> tuple[FloatArray, float]:
    """From the running median and the weekday's usual, and their robust standard deviation."""
    rough = pd.Series(daily - median_filter(daily, WINDOW, mode="mirror"))
    daily = daily - rough.groupby(days.astype(np.int64) % 7).transform("median").to_numpy()
    departures = daily - median_filter(daily, WINDOW, mode="mirror")
    # On a steep trend most values are their own running median.
    return departures, max(
        trimmed_variance(departures), trimmed_variance(np.diff(daily)) / 2
    ) ** 0.5


def _effects(labels: IntArray, departures: FloatArray, noise: float) -> FloatArray:
    """Each label's median departure, or 0 if chance explains it."""
    used, counts = np.unique(labels, return_counts=True)
    ordered, firsts = departures[np.lexsort((departures, labels))], counts.cumsum() - counts
    showing = np.ceil(SHOWING * counts).astype(np.int64)
    least = np.maximum(ordered[firsts + counts - showing], -ordered[firsts + showing - 1])
    each = stdtr(NOISE_DOF, -least / (noise or np.inf))
    is_real = (counts > 1) & (bdtrc(showing - 1, counts, each) * len(used) < FALSE_CHANCE)
    table = np.zeros(LABELS)
    table[used] = (
        is_real * (ordered[firsts + counts // 2] + ordered[firsts + (counts - 1) // 2]) / 2
    )
    table[UNLABELLED] = 0.0
    return table


def _bic(table: FloatArray, labels: IntArray, departures: FloatArray, noise: float) -> float:
    """In the values' squared unit."""
    penalty = np.count_nonzero(table) * np.log(len(labels)) * noise**2
    return float(np.square(departures - table[labels]).sum() + penalty)
