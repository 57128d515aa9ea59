"""Simulated series with bursts, curves and calendars, or with inputs, errors and trials.

As in situations.py, but a maker returns values, or values and the other arguments of `segment`.
"""

# One situation a line reads best.
# ruff: noqa: E501

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

rows = np.arange


def step(n, at, height=1.0):
    return height * (rows(n) >= at)


def memory(g, n, coefficient):
    noise = lfilter([1], [1, -coefficient], g.normal(size=n + 200))[200:]
    return noise / noise.std()


def with_bursts(g, values, count, longest, height):
    slots = g.choice(rows(1, len(values) // 40 - 1), count, replace=False)
    for first in 40 * slots + g.integers(10, 30, count):
        values[first : first + g.integers(3, longest + 1)] += height * g.uniform(1, 2)
    return values


def dated(make, n, freq="D", start="2019-03-11"):
    def made(g):
        dates = pd.date_range(start, periods=n, freq=freq)
        return make(g, dates), {"times": dates}

    return made


def left_in_month(dates):
    return (dates.days_in_month - dates.day).to_numpy()


def quarter_ends(g, dates):
    is_end = (dates.month % 3 == 0) & (left_in_month(dates) < 6)
    return 40 + 12 * is_end + step(len(dates), 610, 5) + g.normal(0, 1.5, len(dates))


def last_working_days(g, dates):
    is_end = (dates + pd.offsets.BDay(3)).month != dates.month
    return 200 + 50 * is_end - step(len(dates), 250, 20) + g.normal(0, 6, len(dates))


def summer_break(g, dates):
    is_shut = (dates.month == 8) & (dates.day <= 12)
    busy = np.where(dates.day_of_week > 4, 0.7, 1) * np.where(is_shut, 0.4, 1)
    return 300 * busy * np.exp(rows(len(dates)) / 2000 + g.normal(0, 0.04, len(dates)))


def easter(g, dates):
    since = np.array([(x - (pd.Timestamp(x.year, 1, 1) + pd.offsets.Easter())).days for x in dates])
    return 80 - 30 * ((since >= -2) & (since <= 1)) + g.normal(0, 2, len(dates))


def shapes(g, n, period, changes, noise):
    profiles = g.normal(size=(2, period))
    profiles -= profiles.mean(axis=1, keepdims=True)
    return (
        20
        + 2 * profiles[np.searchsorted(changes, rows(n), "right") % 2, rows(n) % period]
        + g.normal(0, noise, n)
    )


def later_peak(g, dates):
    peak = np.where(rows(len(dates)) < 600, 9, 13)
    return (
        10
        + 8 * np.exp(2 * np.cos((dates.hour - peak) * np.pi / 12) - 2)
        + g.normal(0, 0.6, len(dates))
    )


def linear(g, n, inputs, before, after, at, noise=None, level=0.0):
    x = inputs if isinstance(inputs, np.ndarray) else g.normal(size=(n, inputs))
    coefficients = np.where(rows(n)[:, None] < at, before, after)
    return level + (x * coefficients).sum(axis=1) + (
        g.normal(size=n) if noise is None else noise
    ), {"inputs": x}


def drifting_input(g, n):
    return (50 + g.normal(size=n).cumsum())[:, None]


def weather_and_season(g, after):
    year = rows(1460) * 2 * np.pi / 365.25
    warmth = 10 - 8 * np.cos(year) + 3 * memory(g, 1460, 0.7)
    values, known = linear(
        g,
        1460,
        warmth[:, None],
        2,
        after,
        800,
        level=100 + 6 * np.sin(year) + np.resize([3, 3, 2, 2, 0, -5, -5], 1460),
    )
    return values, {**known, "times": pd.date_range("2018-01-01", periods=1460)}


def counted(g, shift, after, factor=1.0):
    x = g.normal(size=500) + step(500, 200, shift)
    return g.poisson(
        np.exp(0.7 + np.where(rows(500) < 300, 0.6, after) * x)
        * np.where(rows(500) < 300, 1, factor)
    ), {"inputs": x}


def chosen(g, shift, bias):
    x = g.normal(size=800) + step(800, 300, shift)
    return g.random(800) < expit(1.5 * x - 0.5 + step(800, 500, bias)), {"inputs": x}


def measured(g, course, jitter=0.0, factor=1.0):
    errors = np.repeat(g.lognormal(-0.7, 0.8, len(course)), 25)[: len(course)]
    return g.normal(course, np.hypot(factor * errors, jitter)), {"errors": errors}


def light_curve(g, height):
    times, errors = np.sort(g.uniform(0, 300, 500)), g.lognormal(-1.5, 0.8, 500)
    return g.normal(np.sin(times * 2 * np.pi / 7.3) + step(500, 320, height), errors), {
        "times": times,
        "errors": errors,
    }


def converted(g, chances, clumping=0.0):
    trials = 1 + g.poisson(np.repeat(np.resize([15, 2000, 200], 6), len(chances) // 6))
    if clumping:
        chances = g.beta(chances / clumping, (1 - chances) / clumping)
    return g.binomial(trials, chances), {"trials": trials}


def dosed(g, after):
    dose, trials = g.uniform(0, 4, 240), g.integers(5, 40, 240)
    return g.binomial(trials, expit(np.where(rows(240) < 150, 1.2, after) * (dose - 2))), {
        "trials": trials,
        "inputs": dose,
    }


SITUATIONS = {
    "bursts/alone": ([], 0, lambda g: with_bursts(g, g.normal(size=1600), 14, 8, 12)),
    "bursts/beside a step": ([800], 3, lambda g: with_bursts(g, g.normal(size=1600) + step(1600, 800, 5), 14, 6, -15)),
    "bursts/beside a larger cycle": ([720], 24, lambda g: with_bursts(g, (4 + step(1440, 720, 4)) * np.sin(rows(1440) * np.pi / 12) + g.normal(size=1440), 8, 5, 25)),
    "bursts/one outage": ([400, 406], 0, lambda g: 30 - 25 * (step(900, 400) - step(900, 406)) + g.normal(size=900)),
    "bursts/small shifts beside a large one": ([1200], 1, lambda g: np.repeat(np.resize([0, 1.5, 0.3, -1.2], 20), 100) + step(2000, 1200, 30) + g.normal(size=2000)),
    "curves/charging": ([150], 3, lambda g: 12 - 9 * (1 - np.exp(-(rows(400) - 150).clip(0) / 40)) + g.normal(0, 0.08, 400)),
    "curves/cooling": ([], 0, lambda g: 20 + 70 * np.exp(-rows(300) / 60) + g.normal(0, 0.3, 300)),
    "curves/saturating": ([], 0, lambda g: 50 * expit((rows(250) - 120) / 20) + g.normal(0, 0.5, 250)),
    "curves/ringing": ([], 0, lambda g: 3 + np.exp(-rows(600) / 200) * np.sin(rows(600) / 11) + g.normal(0, 0.015, 600)),
    "calendar/quarter ends": ([610], 3, dated(quarter_ends, 1100)),
    "calendar/last working days": ([250], 3, dated(last_working_days, 520, "B")),
    "calendar/first days of counts": ([], 0, dated(lambda g, d: g.poisson(6 + 14 * (d.day <= 4)), 600)),
    "calendar/hourly month ends": ([], 0, dated(lambda g, d: 9 + 2 * np.sin(d.hour * np.pi / 12) + 4 * (left_in_month(d) < 2) + g.normal(size=len(d)), 24 * 200, "h")),
    "calendar/summer break": ([], 0, dated(summer_break, 1200)),
    "calendar/Easter": ([], 0, dated(easter, 1150)),
    "calendar/one December only": ([288, 296], 0, dated(lambda g, d: 80 - 30 * (d.year == 2019) * (d.day_of_year > 357) + g.normal(0, 2, len(d)), 1100)),
    "calendar/heavy tails": ([], 0, dated(lambda g, d: g.standard_t(3, len(d)), 900)),
    "shape/a later daily peak": ([600], 24, dated(later_peak, 1100, "h")),
    "shape/months": ([120], 12, dated(lambda g, d: shapes(g, 264, 12, [120], 0.7), 264, "MS", "1990")),
    "shape/there and back": ([140, 290], 10, lambda g: shapes(g, 450, 10, [140, 290], 0.7)),
    "inputs/one of five": ([220], 8, lambda g: linear(g, 400, 5, [1, -2, 0, 0.5, 3], [1, -2, 0, 2.5, 3], 220)),
    "inputs/the sign flips": ([100], 5, lambda g: linear(g, 200, 1, 2, -2, 100)),
    "inputs/a step that they hide": ([260], 5, lambda g: linear(g, 400, 2, [8, 5], [8, 5], 0, level=step(400, 260, 2.5))),
    "inputs/that wander": ([], 0, lambda g: linear(g, 500, drifting_input(g, 500), 3, 3, 0, memory(g, 500, 0.5))),
    "inputs/a switch": ([], 0, lambda g: linear(g, 300, (step(300, 80) - step(300, 190))[:, None], 9, 9, 0)),
    "inputs/that do nothing": ([150], 4, lambda g: linear(g, 300, 3, 0, 0, 0, level=step(300, 150, 3))),
    "inputs/heavy tails": ([], 0, lambda g: linear(g, 500, 2, 2, 2, 0, g.standard_t(2, 500))),
    "inputs/beside seasons": ([], 0, lambda g: weather_and_season(g, 2)),
    "inputs/beside seasons, weaker": ([800], 10, lambda g: weather_and_season(g, 1.6)),
    "inputs/counts follow one": ([], 0, lambda g: counted(g, 1.5, 0.6)),
    "inputs/counts stop following": ([300], 20, lambda g: counted(g, 0, -0.2)),
    "inputs/counts double": ([300], 12, lambda g: counted(g, 1, 0.6, 2)),
    "inputs/choices follow one": ([], 0, lambda g: chosen(g, 1.5, 0)),
    "inputs/choices gain a bias": ([500], 30, lambda g: chosen(g, 0, 2.5)),
    "errors/too small": ([], 0, lambda g: measured(g, np.zeros(300), factor=3)),
    "errors/without the jitter": ([], 0, lambda g: measured(g, np.zeros(300), jitter=0.7)),
    "errors/a line": ([], 0, lambda g: measured(g, rows(300) / 40)),
    "errors/a step": ([160], 6, lambda g: measured(g, step(300, 160, 3))),
    "errors/eight rows": ([4], 0, lambda g: (step(8, 4, 3) + g.normal(0, 0.5, 8), {"errors": 0.5})),
    "errors/light curve": ([], 0, lambda g: light_curve(g, 0)),
    "errors/light curve, dimmer": ([320], 5, lambda g: light_curve(g, -0.4)),
    "trials/clumped": ([], 0, lambda g: converted(g, np.full(300, 0.2), 0.01)),
    "trials/clumped, a rise": ([220], 5, lambda g: converted(g, 0.2 + step(300, 220, 0.12), 0.01)),
    "trials/weekly": ([], 0, lambda g: converted(g, np.resize([0.1, 0.1, 0.1, 0.1, 0.12, 0.2, 0.2], 300))),
    "trials/rare failures": ([230], 8, lambda g: converted(g, 0.9995 - step(300, 230, 0.002))),
    "trials/a dose": ([], 0, lambda g: dosed(g, 1.2)),
    "trials/a weaker dose": ([150], 8, lambda g: dosed(g, 0.4)),
}  # fmt: skip
