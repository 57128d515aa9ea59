"""The numerical parts of `hybrid`, against dense linear algebra, brute force and SciPy."""

from itertools import product

import numpy as np
import pytest
import sympy
from scipy import linalg, stats
from scipy.integrate import solve_ivp

import segflow
from segflow_hybrid.data.design import Rows
from segflow_hybrid.data.local_polynomials import derivative, find_outliers, noise_sizes
from segflow_hybrid.data.traces import Traces
from segflow_hybrid.paths.extended_kalman import Nodes, run_filter, sensitivities, smooth
from segflow_hybrid.paths.interpreter import Field, rk4, workspace
from segflow_hybrid.paths.smoothing import rates_at
from segflow_hybrid.regression.decoding import decode
from segflow_hybrid.regression.evidence import stepwise
from segflow_hybrid.regression.kalman import JUMP_VARIANCE
from segflow_hybrid.regression.segments import Noise, Rates, follow, normal_equations
from segflow_hybrid.report.symbolic import expression
from segflow_hybrid.report.words import term_text
from segflow_hybrid.terms.expressions import evaluate, parse

NAMES = {"x": 0, "x'": 1, "air temp": 2}
TERMS = [
    "1",
    "x*x*x'",
    "x - (x' - 2)/(1 + x^2)",
    "-x**2 + (-2)**2",
    "sin(x)*cos(air temp) + tanh(x')*sign(x)",
    "sqrt(abs(x))/exp(x')/log(2 + abs(air temp))",
]


@pytest.mark.parametrize("text", TERMS)
def test_a_term_means_the_same_in_numpy_compiled_code_sympy_and_its_text(text):
    term, points = parse(text, NAMES), np.random.default_rng(0).normal(size=(5, 3))
    plain = text.replace("x'", "v").replace("air temp", "u").replace("^", "**")
    symbols = sympy.symbols("x v u")
    expected = [float(sympy.sympify(plain).subs(zip(symbols, x, strict=True))) for x in points]
    assert evaluate(term, points) == pytest.approx(expected)
    assert evaluate(parse(term_text(term, list(NAMES)), NAMES), points) == pytest.approx(expected)
    field = Field.of([term], np.ones((1, 1, 1)), np.array([2]), np.ones(2))
    found = rates_at(field, np.zeros(5, int), points)
    assert found == pytest.approx(np.c_[points[:, 1], expected])
    own = expression(term, symbols)
    assert [float(own.subs(zip(symbols, x, strict=True))) for x in points] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "text", ["__import__('os')", "x.real", "y", "x if x else 1", "", "1e999", "-" * 5000 + "x"]
)
def test_a_term_that_is_no_formula_is_refused(text):
    with pytest.raises(segflow.SegflowError, match="cannot be read"):
        parse(text, NAMES)


def test_rk4_follows_scipy():
    terms = [parse(x, NAMES) for x in ("sin(x)", "x'")]
    field = Field.of(terms, np.array([[[-1.0, -0.1]]]), np.array([2]), np.ones(2))
    point, work = np.array([2.0, 0.0]), workspace(field, 0)
    for _ in range(100):
        rk4(field, field.coefficients[0], point, 0.05, work)
    exact = solve_ivp(lambda _, z: [z[1], -np.sin(z[0]) - z[1] / 10], (0, 5), [2, 0], rtol=1e-10)
    assert point == pytest.approx(exact.y[:, -1], abs=1e-4)


def one_channel(rng, order, count=30):
    gaps, terms = np.append(0, rng.uniform(0.05, 0.2, count - 1)), rng.normal(size=(2, count, 2))
    values = 0.1 * rng.normal(size=(count, 1))
    values[7] = np.nan
    return Rows(gaps, gaps == 0, values, np.array([order]), np.zeros((count, 1)), *terms)


def rates_of(rows, coefficients):
    before, after = (x @ coefficients.swapaxes(1, 2) for x in (rows.before, rows.after))
    return Rates(before, after, 0 * after)


@pytest.mark.parametrize("order", [1, 2])
def test_the_normal_equations_give_the_gaussian_likelihood(order):
    rows, coefficients = one_channel(np.random.default_rng(0), order), np.array([[[0.05, -0.03]]])
    noise, rates = Noise(np.array([0.02]), np.array([0.01])), rates_of(rows, coefficients)
    split = np.array([0, 30]), np.array([0]), np.zeros((1, 1), int)
    states = follow(rows, rates, noise, *split, False)
    # The state is a Brownian motion or its integral, from a normal start.
    times, gaps, before, after = (
        rows.gaps.cumsum(),
        rows.gaps,
        rates.before[0, :, 0],
        rates.after[0, :, 0],
    )
    mean, low, high = (
        np.cumsum(gaps * (before + after) / 2),
        *(f.outer(times, times) for f in (np.minimum, np.maximum)),
    )
    covariance = JUMP_VARIANCE + 0.01 * low
    if order == 2:
        mean = np.cumsum(gaps * np.append(0, mean[:-1]) + gaps**2 * (2 * before + after) / 6)
        covariance = JUMP_VARIANCE * (1 + low * high) + 0.01 * low**2 * (3 * high - low) / 6
    seen = np.arange(30) != 7
    exact = stats.multivariate_normal(mean[seen], (covariance + 0.02 * np.eye(30))[seen][:, seen])
    assert states[-1, 0, -1] == pytest.approx(exact.logpdf(rows.values[seen, 0]))
    grams, normaliser = normal_equations(rows, rates, noise, *split, states, coefficients)
    own = np.append(coefficients, -1)
    assert normaliser - own @ grams[0, 0] @ own / 2 == pytest.approx(states[-1, 0, -1])


@pytest.mark.parametrize("seed", range(5))
def test_stepwise_selection_gives_the_bayes_factor_of_a_subset_that_no_move_improves(seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(40, 6)) + 0.5 * rng.normal(size=(40, 1))
    values = design @ [1, 0, 0, -0.8, 0, 0.4] + rng.normal(size=40)
    precision, penalties = design.T @ design / 40, rng.uniform(0, 2, 6)

    def exact(terms):
        own = design[:, terms]
        covariance = np.eye(40) + own @ np.linalg.inv(precision[np.ix_(terms, terms)]) @ own.T
        evidence = stats.multivariate_normal(cov=covariance).logpdf(values)
        return evidence - stats.norm.logpdf(values).sum() - penalties[terms].sum()

    table = np.c_[design, values]
    total, found = stepwise(table.T @ table, precision, penalties, np.zeros(6, bool), True)
    chosen = set(np.flatnonzero(found).tolist())
    assert total == pytest.approx(exact(sorted(chosen)))
    moves = [{x} for x in range(6)] + [{x, y} for x in chosen for y in set(range(6)) - chosen]
    assert all(exact(sorted(chosen ^ x)) < total for x in moves if chosen ^ x)


@pytest.mark.parametrize("seed", range(4))
def test_decoding_finds_the_best_two_switches(seed):
    rng, gaps = np.random.default_rng(seed), np.append(0, np.full(35, 0.1))
    slopes = np.where((np.arange(36) >= 12) & (np.arange(36) < 25), -1.0, 1.0)
    values = np.cumsum(gaps * slopes)[:, None] + rng.normal(0, 0.05, (36, 1))
    rows = Rows(gaps, gaps == 0, values, np.array([1]), 0 * values, *np.ones((2, 36, 1)))
    rates, noise = (
        rates_of(rows, np.array([[[1.0]], [[-1.0]]])),
        Noise(np.array([0.0025]), np.array([1e-3])),
    )

    def total(cuts):
        split = np.array([0, *cuts, 36]), np.array([0, 1, 0]), np.zeros((3, 1), int)
        return follow(rows, rates, noise, *split, False)[-1, 0, -1]

    starts, modes = decode(rows, rates, noise, 5.0, 3, 12)
    assert modes.tolist() == [0, 1, 0]
    assert tuple(starts[1:]) == max(product(range(3, 18), range(21, 33)), key=total)


def test_the_extended_filter_is_exact_for_a_linear_system():
    count, step, terms = 40, 0.02, [parse(x, NAMES) for x in ("x", "x'")]
    values = np.cos(2 * step * np.arange(count))[:, None] + np.random.default_rng(0).normal(
        0, 0.1, (count, 1)
    )
    gaps, events = np.append(0, np.full(count - 1, step)), np.append(0, np.full(count - 1, -1))
    start = np.zeros((1, 2, 2)), np.array([[1.0, 0.0]]), np.eye(2)[None]
    nodes = Nodes(gaps, 0 * events, values, np.empty((count, 0)), events, *start)

    def run(stiffness):
        field = Field.of(terms, np.array([[[stiffness, -0.3]]]), np.array([2]), np.ones(2))
        return run_filter(field, nodes, np.array([0.01]), np.zeros(1))

    found, total = run(-4.0)
    seen = np.array([linalg.expm(np.array([[0, 1], [-4, -0.3]]) * x)[0] for x in gaps.cumsum()])
    covariance, residuals = seen @ seen.T + 0.01 * np.eye(count), values[:, 0] - seen[:, 0]
    assert total == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(residuals), abs=1e-3
    )
    (means, spreads, _), gain = smooth(found), seen @ seen.T @ np.linalg.inv(covariance)
    assert means[:, 0] == pytest.approx(seen[:, 0] + gain @ residuals, abs=1e-4)
    assert spreads[:, 0, 0] == pytest.approx(0.01 * gain.diagonal(), rel=1e-3)
    # Gains are held fixed, so the sensitivities agree with differences only where residuals are 0.
    nodes = nodes._replace(values=seen[:, :1].copy())
    found, slots = run(-4.0)[0], np.array([[[0, -1]]])
    slopes = sensitivities(found, nodes, np.array([1]), terms, slots, np.zeros((1, 2, 1)))
    expected = (found.errors - run(-3.999)[0].errors) * found.weights / 0.001
    assert slopes == pytest.approx(expected, abs=0.02 * np.abs(expected).max())


def test_noise_slopes_and_outliers_are_read_beside_kinks_and_jumps():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 10, 1000))
    values = np.abs(times - 4) + 3 * (times > 7) + rng.normal(0, 0.002, 1000)
    assert np.median(noise_sizes(times, values)) == pytest.approx(0.002, rel=0.15)
    errors = derivative(times, values, 0.002, 25)[:, 0] - np.sign(times - 4)
    assert np.quantile(np.abs(errors), 0.98) < 0.1
    assert not find_outliers(times, values, 0.002).any()
    values[[0, 300, 500, 501, 999]] += 2
    assert np.flatnonzero(find_outliers(times, values, 0.002)).tolist() == [0, 300, 500, 501, 999]


def test_an_input_is_averaged_over_the_gap_in_which_it_changes():
    schedule = segflow.Trajectory([0, 1.25, 2], [0.0, 4.0, 8.0])
    traces = Traces.of([segflow.Trajectory(np.arange(4), np.arange(4), schedule=schedule)])
    assert traces.inputs[:, 0].tolist() == [0, 0, 3, 8]
