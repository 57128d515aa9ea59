"""Compiled equations are the equations that were written, or are not used."""

import functools
import itertools
import math
import operator
import random

import numpy as np
import pyro.distributions as dist
import pytest
import torch

import segflow
from segflow.variational import unchecked_float64
from segflow_known_ode import KnownOde
from segflow_known_ode.solvers.compiled import operations
from segflow_known_ode.solvers.compiled import solver as compiled_solver
from segflow_known_ode.solvers.compiled.tracing import UntraceableError, trace

A, B = np.random.default_rng(0).normal(0, 2, (2, 40))
TIMES = np.arange(60) / 10
DECAY = 5 * np.exp(-0.5 * TIMES) + np.random.default_rng(0).normal(0, 0.02, 60)


def traced(function):
    return trace(lambda t, x, p, u: (function(x[0], p[0]),), (1, 1, 0))


def on_tensors(function):
    with unchecked_float64():
        return function(torch.tensor(A), torch.tensor(B)).double().numpy()


def assert_same(found, expected):
    is_defined = np.isfinite(expected)
    np.testing.assert_allclose(found[is_defined], expected[is_defined], 1e-6, 1e-6)


def decay(rates, **options):
    priors = {"parameters": {"k": dist.LogNormal(0.0, 1.0)}, "start": {"x": dist.Normal(4.0, 2.0)}}
    return KnownOde(rates, **priors, noise=0.02, step=0.1, horizon=6.0, **options)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: (2 - a) / b + 3 / a - a % 0.7 + b // 0.3 + 2**a + (-a) ** 2 + abs(a) ** b,
        lambda a, b: (
            torch.sin(a) * a.exp() + torch.log1p(b).sqrt() - torch.atan2(a, b) + torch.erf(a)
        ),
        lambda a, b: (
            torch.tensor(2.0)
            - a
            + torch.tensor(3.0) / b
            + np.float64(2) ** a
            + torch.tensor(2.0) ** a
        ),
        lambda a, b: (
            torch.where((a > 0) & ~(b <= 1) | (a < -1), a, 2.0) + (a >= b) * b + (a > 0).float()
        ),
        lambda a, b: (
            a.clamp(min=0) + torch.clamp(a, -0.5, 0.5) + a.clamp_max(0.2) + torch.max(a, b)
        ),
        lambda a, b: (
            torch.sigmoid(a) + torch.relu(a) + torch.nn.functional.softplus(a) + torch.sign(a)
        ),
        lambda a, b: (
            torch.stack([a, b], dim=-1)[..., 1] + torch.zeros_like(a) - torch.minimum(a, b)
        ),
    ],
)
def test_a_traced_function_computes_what_it_does_on_tensors(function):
    rng, names = np.random.default_rng(0), {"np": np, "math": math}
    exec(trace(lambda t, x, p, u: (function(x[0], p[0]),), (1, 1, 0)), names)
    for a, b in zip(rng.normal(size=20), rng.uniform(0.1, 2, 20), strict=True):
        out = np.zeros(1)
        names["traced"](0.0, [a], [b], [], out)
        expected = function(*torch.tensor([[a], [b]], dtype=torch.float64))
        assert out[0] == pytest.approx(float(expected), rel=1e-9)


@pytest.mark.parametrize(
    "function",
    [
        torch.cumsum,
        lambda a: 1.0 if a else 0.0,
        functools.partial(torch.div, other=2, rounding_mode="floor"),
    ],
)
def test_what_has_no_line_of_source_is_not_guessed_at(function):
    with pytest.raises(UntraceableError):
        trace(lambda t, x, p, u: (function(x[0]),), (1, 0, 0))


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: a.where(a > 0, 0.0) + torch.tensor(2.0).where(b > 0, a),
        lambda a, b: a.to(torch.long) + b.long() / 2 + a.to(dtype=torch.bool) + a.type_as(b > 0),
        lambda a, b: ((a > 0) + (b > 0)) * 3.0 + sum([a > 1, b > 1]),
        lambda a, b: torch.logical_not(a) + 2.0 * a.logical_and(b) + 4.0 * torch.logical_or(a, b),
        lambda a, b: (0 * a) ** -1 * (b > 0) + b**-2,
    ],
)
def test_methods_conversions_and_logic_compile_to_what_torch_does(function):
    found = compiled_solver.evaluate(
        traced(function), 1, A, A[:, None], B[:, None], np.ones((40, 0))
    )
    assert_same(found[:, 0], on_tensors(function))


def spellings(name):
    """As a function, a method and an operator, wherever torch has those."""
    found = [getattr(x, name, None) for x in (torch, torch.nn.functional)]
    if hasattr(torch.Tensor, name):
        found.append(lambda first, *others: getattr(first, name)(*others))
    if hasattr(torch.Tensor, f"__{name}__"):
        found.append(getattr(operator, f"__{name}__", None))
    return [x for x in found if callable(x)]


def accepted_operations():
    counts = {name: operations.count_operands(name) for name in operations.TEMPLATES}
    counts |= {"clamp": 3, "clamp_min": 2, "clamp_max": 2, "max": 2, "min": 2}
    counts |= dict.fromkeys(operations.CASTS, 1)
    counts |= {x: counts[y] for x, y in (operations.SYNONYMS | operations.BITWISE).items()}
    # Unlike NumPy's, torch.equal compares whole tensors.
    del counts["equal"]
    return [(name, x, count) for name, count in counts.items() for x in spellings(name)]


VARIABLES = [lambda a, b: a, lambda a, b: b, lambda a, b: a.abs() / 3]
VARIABLES += [lambda a, b: a > 0, lambda a, b: b < 1, lambda a, b: b.long(), lambda a, b: a.int()]
CONSTANTS = [lambda a, b, x=x: x for x in (2, -0.75, True, torch.tensor(1.5))]


@pytest.mark.parametrize(
    ("operation", "count"), [pytest.param(x, n, id=name) for name, x, n in accepted_operations()]
)
def test_every_accepted_operation_agrees_with_torch_on_every_type(operation, count):
    every = itertools.product(VARIABLES + CONSTANTS, repeat=count)
    choices, compared = [x for x in every if set(x) & set(VARIABLES)], 0
    for operands in random.Random(0).sample(choices, min(len(choices), 200)):

        def function(a, b, operands=operands):
            result = operation(*(operand(a, b) for operand in operands))
            # Adding it to itself shows its type as well.
            return (result + result) * torch.ones_like(a)

        try:
            expected, source = on_tensors(function), traced(function)
        except (TypeError, RuntimeError, AttributeError, IndexError, ValueError, UntraceableError):
            continue
        names, found = {"np": np, "math": math}, np.full((len(A), 1), np.nan)
        exec(source, names)
        for row in np.flatnonzero(np.isfinite(expected)):
            with np.errstate(all="ignore"):
                names["traced"](0.0, A[row:], B[row:], [], found[row])
        assert_same(found[:, 0], expected)
        compared += 1
    assert compared


@pytest.mark.filterwarnings("error")
def test_a_decay_written_with_the_where_method_is_one_segment_at_its_rate():
    model = decay(lambda t, x, p: (-p[0] * x[0].where(x[0] > 0, 0.0),))
    result = segflow.segment(DECAY, TIMES, model=model)
    assert result.changepoints == []
    assert result.segments[0].parameters["k"].mean == pytest.approx(0.5, rel=0.01)


def test_a_trace_that_disagrees_with_the_function_is_not_used():
    def halving_in_place(time, state, parameters):
        alias = state[0]
        alias /= 2
        return (-2 * parameters[0] * state[0],)

    with pytest.warns(UserWarning, match="compiled form gives other values"):
        result = segflow.segment(DECAY[:40], TIMES[:40], model=decay(halving_in_place))
    assert result.segments[0].parameters["k"].mean == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("size", [400, 37, 2, 0])
@pytest.mark.parametrize("make", [np.ones, torch.ones])
def test_a_derivative_of_the_wrong_shape_is_refused(size, make):
    with pytest.raises(segflow.SegflowError, match=rf"derivative of 'x' has shape \({size},\)"):
        decay(lambda t, x, p: (make(size),))


def test_a_result_is_never_written_past_its_place():
    with pytest.raises(UntraceableError):
        trace(lambda t, x, p, u: (x[0] * np.ones(400),), (1, 0, 0))


def test_equations_that_mix_particles_are_refused():
    model = decay(lambda t, x, p: (-p[0] * x[0].mean(),), solver="torch")
    with pytest.raises(segflow.SegflowError, match="element by element"):
        segflow.segment(DECAY, TIMES, model=model)
