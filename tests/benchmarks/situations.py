"""Simulated series of many kinds, each with its true changes and a tolerance in rows.

A maker takes a generator, and returns values, or values and times.
"""

# One situation a line reads best.
# ruff: noqa: E501

import numpy as np
import pandas as pd
from scipy.signal import lfilter

rows = np.arange


def step(n, at, height=1.0):
    return height * (rows(n) >= at)


def wave(times, period):
    return np.sin(2 * np.pi * times / period)


def filtered(g, n, *coefficients, shocks=None):
    """An autoregression with unit variance."""
    shocks = g.normal(size=n + 300) if shocks is None else shocks
    noise = lfilter([1], [1, *-np.array(coefficients)], shocks)[300:]
    return noise / noise.std()


def uneven(g, n, make):
    times = np.sort(g.uniform(0, n, n))
    return make(times) + g.normal(size=n), times


def holes(g, values, share):
    return np.where(g.random(np.shape(values)) < share, np.nan, values)


def spiked(g, values, count, height):
    values = values.copy()
    values[g.choice(len(values), count, replace=False)] += height * g.choice([-1, 1], count)
    return values


def states(g, shares, lengths):
    pairs = zip(shares, lengths, strict=True)
    drawn = np.concatenate([g.choice(len(p), size=length, p=p) for p, length in pairs])
    return np.eye(len(shares[0]))[drawn]


def sticky(g, switching):
    return np.cumsum(g.random(len(switching)) < switching) % 2


def working_days(g, height):
    days = pd.bdate_range("2021-01-04", periods=400)
    return np.array([4, 1, 0, -1, -4])[days.day_of_week] + step(400, 230, height) + g.normal(
        size=400
    ), days


def three_years(g, height):
    days = pd.date_range("2020-03-01", periods=1096)
    cycles = 8 * wave(rows(1096), 365.25) - 5 * (days.day_of_week > 4)
    return 50 + cycles + 0.005 * rows(1096) + step(1096, 620, height) + g.normal(size=1096), days


def office(g, n, factor):
    hours, days = rows(n) % 24, rows(n) // 24 % 7
    is_open = (hours >= 8) & (hours < 18) & (days < 5)
    return (20 + 30 * is_open) * (1 + step(n, 500, factor)) + g.normal(0, 2, n)


def factor(g, n, channels, noise):
    return g.normal(size=(n, 1)) * g.uniform(0.5, 1.5, channels) + g.normal(0, noise, (n, channels))


def mixed_kinds(g, height):
    counts = g.poisson(2 + step(400, 250, height))
    cycle = 5 * wave(rows(400), 23.5) + g.normal(size=400)
    return np.c_[counts, cycle, g.lognormal(size=400), g.random(400) < 0.4, filtered(g, 400, 0.6)]


def each_in_turn(g):
    return g.normal(size=(600, 8)) + 3 * (
        rows(600)[:, None] >= [100, 200, 300, 400, 500, 600, 600, 600]
    )


def rain(g, chance, size):
    return (g.random(len(chance)) < chance) * g.gamma(0.8, size, len(chance))


def tones(g, periods, length, noise):
    phases = np.cumsum(1 / np.repeat(periods, length))
    return wave(phases, 1) + g.normal(0, noise, len(phases))


WEEK = np.array([1.2, 1.3, 1.2, 1.1, 1.0, 0.6, 0.5])

SITUATIONS = {
    "plain/eight rows of noise": ([], 0, lambda g: g.normal(size=8)),
    "plain/twenty rows of noise": ([], 0, lambda g: g.normal(size=20)),
    "plain/thirty rows": ([18], 2, lambda g: step(30, 18, 3) + g.normal(size=30)),
    "plain/no noise": ([50, 100], 0, lambda g: np.repeat([0.0, 1.0, 0.0], 50)),
    "plain/no noise, ramp": ([60], 1, lambda g: np.maximum(rows(150) - 60, 0) * 0.37),
    "plain/up and down": ([100, 200, 300], 3, lambda g: np.repeat([0, 3, 0, 3], 100) + g.normal(size=400)),
    "plain/ten steps": (list(range(50, 550, 50)), 3, lambda g: np.repeat(np.cumsum(g.choice([-4, 3, 5], 11)), 50) + g.normal(size=550)),
    "plain/brief dip": ([200, 206], 1, lambda g: step(400, 200, -6) + step(400, 206, 6) + g.normal(size=400)),
    "plain/first three rows": ([3], 0, lambda g: step(150, 3, 12) + g.normal(size=150)),
    "plain/faint step": ([1200], 80, lambda g: step(2000, 1200, 0.4) + g.normal(size=2000)),
    "plain/faint line": ([], 0, lambda g: rows(300) / 100 + g.normal(size=300)),
    "plain/gap, no step": ([], 0, lambda g: (g.normal(size=200), rows(200) + step(200, 100, 500))),
    "plain/line across a gap": ([], 0, lambda g: (0.05 * (t := rows(200) + step(200, 100, 300)) + g.normal(size=200), t)),
    "plain/quieter": ([300], 15, lambda g: g.normal(size=500) * (1 - step(500, 300, 0.6))),
    "plain/stuck sensor": ([200, 260], 2, lambda g: np.where((rows(400) >= 200) & (rows(400) < 260), 0.3, g.normal(size=400))),
    "plain/huge offset": ([70], 3, lambda g: 1e9 + 1e-3 * (step(200, 70, 3) + g.normal(size=200))),
    "plain/spikes and a step": ([170], 3, lambda g: spiked(g, step(400, 170, 3) + g.normal(size=400), 8, 15)),
    "plain/spike in the last row": ([], 0, lambda g: step(150, 149, 15) + g.normal(size=150)),
    "plain/smooth curve": ([], 0, lambda g: 10 * (rows(300) / 300) ** 2 + g.normal(size=300)),
    "ties/rounded, step": ([300], 15, lambda g: np.round(20.2 + step(500, 300, 0.6) + g.normal(0, 0.3, 500))),
    "ties/rounded line": ([], 0, lambda g: np.round(0.01 * rows(600) + g.normal(0, 0.3, 600))),
    "ties/held": ([], 0, lambda g: np.repeat(g.normal(size=60), 10)),
    "ties/held, step": ([350], 10, lambda g: np.repeat(step(100, 70, 4) + g.normal(size=100), 5)),
    "ties/held at random": ([], 0, lambda g: g.normal(size=500).round(2)[np.maximum.accumulate(rows(500) * (g.random(500) < 0.25))]),
    "ties/glitches": ([100, 250], 2, lambda g: spiked(g, np.repeat([20.0, 25, 22], [100, 150, 150]), 8, 3)),
    "ties/clipped": ([], 0, lambda g: np.minimum(g.normal(size=500), 0.6)),
    "season/period 17.3, step": ([290], 4, lambda g: 6 * wave(rows(500), 17.3) + step(500, 290, 3) + g.normal(size=500)),
    "season/two periods, step": ([410], 4, lambda g: 4 * wave(rows(900), 11.7) + 6 * wave(rows(900), 73.1) + step(900, 410, 3) + g.normal(size=900)),
    "season/sawtooth": ([], 0, lambda g: rows(600) % 41.5 / 3 + g.normal(size=600)),
    "season/sawtooth, step": ([333], 4, lambda g: rows(600) % 25 / 2 + step(600, 333, 3) + g.normal(size=600)),
    "season/square wave": ([], 0, lambda g: 4 * (wave(rows(800) + 0.3, 50.6) > 0) + g.normal(0, 0.5, 800)),
    "season/pulses, step": ([420], 4, lambda g: 10 * (rows(700) % 30 == 4) + step(700, 420, 2.5) + g.normal(size=700)),
    "season/three cycles": ([], 0, lambda g: 5 * wave(rows(300) + 20, 97) + g.normal(size=300)),
    "season/no noise": ([], 0, lambda g: wave(rows(400), 37.7)),
    "season/uneven": ([], 0, lambda g: uneven(g, 500, lambda t: 5 * wave(t, 31.4))),
    "season/uneven, step": ([300], 4, lambda g: uneven(g, 500, lambda t: 5 * wave(t, 19.2) + step(500, 300, 3))),
    "season/holes, step": ([250], 5, lambda g: holes(g, 5 * wave(rows(600), 24) + step(600, 250, 3) + g.normal(size=600), 0.3)),
    "season/working days, step": ([230], 4, lambda g: working_days(g, 2.5)),
    "season/three years": ([], 0, lambda g: three_years(g, 0)),
    "season/three years, step": ([620], 4, lambda g: three_years(g, 4)),
    "season/three years, kink": ([600], 50, lambda g: (np.interp(rows(1096), [0, 600, 1096], [100, 200, 140]) + 10 * wave(rows(1096), 365.25) + g.normal(0, 3, 1096), pd.date_range("2020", periods=1096))),
    "season/lower weekends": ([], 0, lambda g: ((50 + 20 * wave(rows(672), 24)) * np.where(rows(672) // 24 % 7 > 4, 0.7, 1) + g.normal(0, 2, 672), pd.date_range("2020", periods=672, freq="h"))),
    "season/office": ([], 0, lambda g: office(g, 1008, 0)),
    "season/office, up 30%": ([500], 12, lambda g: office(g, 1008, 0.3)),
    "season/growing": ([], 0, lambda g: np.exp(0.01 * rows(144) + 0.2 * wave(rows(144), 12) + g.normal(0, 0.03, 144))),
    "season/kink": ([250], 25, lambda g: 5 * wave(rows(500), 7) + 0.08 * np.maximum(rows(500) - 250, 0) + g.normal(size=500)),
    "season/larger swing": ([300], 10, lambda g: (3 + step(600, 300, 3)) * wave(rows(600), 20) + g.normal(size=600)),
    "season/cycle stops": ([350], 10, lambda g: (4 - step(600, 350, 4)) * wave(rows(600), 15) + g.normal(size=600)),
    "season/correlated, step": ([400], 5, lambda g: 6 * wave(rows(700), 30) + step(700, 400, 5) + filtered(g, 700, 0.6)),
    "season/sunlight": ([], 0, lambda g: np.maximum(wave(rows(720) + 0.5, 24), 0) * g.uniform(0.7, 1, 720)),
    "season/counts": ([], 0, lambda g: g.poisson(4 * np.resize(WEEK, 364))),
    "season/counts, doubled": ([200], 10, lambda g: g.poisson(4 * np.resize(WEEK, 364) * (1 + step(364, 200)))),
    "season/yes or no": ([], 0, lambda g: g.random(700) < 0.5 + 0.35 * wave(rows(700), 100)),
    "noise/Cauchy": ([], 0, lambda g: g.standard_cauchy(500)),
    "noise/heavy tails, step": ([200], 6, lambda g: step(500, 200, 3) + g.standard_t(2.5, 500)),
    "noise/heavy tails, line": ([], 0, lambda g: 0.05 * rows(400) + g.standard_t(2, 400)),
    "noise/exponential": ([], 0, lambda g: g.exponential(size=400)),
    "noise/exponential, slower": ([220], 15, lambda g: g.exponential(1 + step(400, 220, 3))),
    "noise/uniform, step": ([150], 5, lambda g: g.random(300) + step(300, 150, 0.6)),
    "noise/Pareto": ([], 0, lambda g: 1 + g.pareto(1.5, 600)),
    "noise/slow runs, step": ([170], 5, lambda g: 100 + 10 * (g.random(300) < 0.15) + step(300, 170, 4) + g.normal(size=300)),
    "noise/wetter": ([400], 25, lambda g: rain(g, 0.2 + step(730, 400, 0.45), 6)),
    "noise/heavier rain": ([400], 40, lambda g: rain(g, np.full(730, 0.4), 4 + step(730, 400, 16))),
    "noise/faster growth": ([120], 8, lambda g: np.exp(np.cumsum(0.01 + step(200, 120, 0.03)) + g.normal(0, 0.05, 200))),
    "noise/growth, halved": ([90], 1, lambda g: np.exp(0.04 * rows(200) + g.normal(0, 0.08, 200)) / (1 + step(200, 90))),
    "counts/very rare": ([], 0, lambda g: g.poisson(0.02, 800)),
    "counts/rare, rising": ([400], 50, lambda g: g.poisson(0.1 + step(800, 400, 0.4))),
    "counts/clumped": ([], 0, lambda g: g.negative_binomial(0.5, 0.2, 500)),
    "counts/clumped, rising": ([250], 20, lambda g: g.negative_binomial(2, 0.4 - step(500, 250, 0.25))),
    "counts/large, step": ([130], 4, lambda g: g.poisson(400 + step(300, 130, 60))),
    "counts/gradual": ([], 0, lambda g: g.poisson(np.linspace(0.5, 6, 400))),
    "counts/kink": ([200], 30, lambda g: g.poisson(1 + 0.06 * np.maximum(rows(400) - 200, 0))),
    "counts/growing": ([], 0, lambda g: g.poisson(np.exp(0.05 * rows(150)))),
    "counts/many zeros": ([], 0, lambda g: g.poisson(9, 500) * (g.random(500) < 0.4)),
    "counts/ratings": ([300], 25, lambda g: 1 + g.binomial(4, 0.8 - step(500, 300, 0.25))),
    "states/coin": ([], 0, lambda g: g.random(500) < 0.5),
    "states/three": ([], 0, lambda g: states(g, [[0.6, 0.3, 0.1]], [400])),
    "states/three, change": ([150], 12, lambda g: states(g, [[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]], [150, 150])),
    "states/long runs": (list(np.cumsum([50, 90, 130] * 4)), 0, lambda g: np.repeat(rows(13) % 2, [50, 90, 130] * 4 + [70])),
    "states/sticky": ([], 0, lambda g: sticky(g, np.full(800, 0.08))),
    "states/stickier": ([400], 25, lambda g: sticky(g, 0.5 - step(800, 400, 0.45))),
    "memory/AR -0.6": ([], 0, lambda g: filtered(g, 400, -0.6)),
    "memory/AR 0.5, short": ([], 0, lambda g: filtered(g, 80, 0.5)),
    "memory/AR 0.8": ([], 0, lambda g: filtered(g, 1000, 0.8)),
    "memory/AR 0.8, step": ([300], 3, lambda g: step(600, 300, 5) + filtered(g, 600, 0.8)),
    "memory/AR 0.9, step": ([250], 2, lambda g: step(500, 250, 8) + filtered(g, 500, 0.9)),
    "memory/ringing": ([], 0, lambda g: filtered(g, 800, 1.5, -0.8)),
    "memory/ringing, step": ([450], 8, lambda g: step(800, 450, 5) + filtered(g, 800, 1.2, -0.6)),
    "memory/mean of five": ([], 0, lambda g: np.convolve(g.normal(size=504), np.ones(5), "valid")),
    "memory/AR under noise": ([], 0, lambda g: filtered(g, 600, 0.85) + g.normal(size=600)),
    "memory/heavy shocks": ([], 0, lambda g: filtered(g, 500, 0.6, shocks=g.standard_t(3, 800))),
    "memory/spikes": ([], 0, lambda g: spiked(g, filtered(g, 500, 0.75), 5, 10)),
    "wandering/walk with a drift": ([], 0, lambda g: g.normal(0.1, 1, 300).cumsum()),
    "wandering/price": ([], 0, lambda g: 50 * np.exp(0.01 * g.standard_t(4, 1000).cumsum())),
    "wandering/walk under noise": ([], 0, lambda g: g.normal(0, 0.3, 600).cumsum() + g.normal(size=600)),
    "wandering/short walk": ([], 0, lambda g: g.normal(size=60).cumsum()),
    "wandering/smooth": ([], 0, lambda g: g.normal(size=300).cumsum().cumsum()),
    "wandering/three walks": ([], 0, lambda g: g.normal(size=(400, 3)).cumsum(axis=0)),
    "dynamics/one new tone": ([300], 12, lambda g: tones(g, [25, 18], 300, 0.2)),
    "dynamics/three tones": ([250, 500], 15, lambda g: tones(g, [50, 20, 8], 250, 0.3)),
    "dynamics/uneven tones": ([200], 12, lambda g: uneven(g, 400, lambda t: 8 * wave(t, np.where(rows(400) < 200, 30, 13)))),
    "dynamics/memory appears": ([300], 30, lambda g: np.r_[g.normal(size=300), filtered(g, 300, 0.8)]),
    "dynamics/pulses slow": ([400], 30, lambda g: 3 * np.r_[rows(400) % 16 < 2, rows(500) % 25 < 2] + g.normal(0, 0.2, 900)),
    "dynamics/new shape": ([1000], 40, lambda g: np.r_[wave(rows(1000), 40), rows(1000) % 40 / 20 - 1] + g.normal(0, 0.1, 2000)),
    "channels/two, a step each": ([120, 260], 4, lambda g: g.normal(size=(400, 2)) + 2.5 * (rows(400)[:, None] >= [120, 260])),
    "channels/five in turn": ([100, 200, 300, 400, 500], 3, each_in_turn),
    "channels/forty, all faintly": ([150], 5, lambda g: g.normal(size=(300, 40)) + step(300, 150, 0.5)[:, None]),
    "channels/forty of noise": ([], 0, lambda g: g.normal(size=(200, 40))),
    "channels/spread of one": ([200], 10, lambda g: g.normal(size=(400, 10)) * (1 + np.outer(step(400, 200, 2), rows(10) == 4))),
    "channels/under shared noise": ([180], 5, lambda g: factor(g, 300, 12, 0.3) + np.outer(step(300, 180, 0.8), rows(12) == 3)),
    "channels/shared step": ([110], 5, lambda g: factor(g, 300, 12, 0.3) + step(300, 110, 2)[:, None]),
    "channels/shared memory": ([], 0, lambda g: filtered(g, 400, 0.7)[:, None] + g.normal(0, 0.4, (400, 8))),
    "channels/shared, holes": ([], 0, lambda g: holes(g, factor(g, 300, 10, 0.3), 0.15)),
    "channels/copies": ([], 0, lambda g: g.normal(size=(300, 1)) * [1, 2, -3]),
    "channels/grow together": ([250], 15, lambda g: g.normal(size=(500, 5)) * (1 - step(500, 250, 0.5))[:, None] + 0.87 * (g.normal(size=500) * step(500, 250))[:, None]),
    "channels/shared cycle, step": ([222], 4, lambda g: 4 * wave(rows(400)[:, None] + 3 * rows(6), 24) + g.normal(size=(400, 6)) + np.outer(step(400, 222, 2.5), rows(6) < 2)),
    "channels/mixed kinds": ([], 0, lambda g: mixed_kinds(g, 0)),
    "channels/mixed kinds, change": ([250], 8, lambda g: mixed_kinds(g, 3)),
    "channels/beside a walk": ([200], 3, lambda g: np.c_[g.normal(size=400).cumsum(), step(400, 200, 4) + g.normal(size=400)]),
}  # fmt: skip
