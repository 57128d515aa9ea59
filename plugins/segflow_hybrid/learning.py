"""From series to an automaton and its path through them, or the path of a known automaton."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from segflow import SegflowError, Trajectory
from segflow_hybrid.automaton.estimation import build_automaton
from segflow_hybrid.automaton.exact_guards import with_exact_guards
from segflow_hybrid.automaton.parts import Automaton
from segflow_hybrid.data.design import Design
from segflow_hybrid.data.traces import Traces
from segflow_hybrid.limits import check
from segflow_hybrid.options import Options
from segflow_hybrid.paths.finalists import choose
from segflow_hybrid.paths.prediction_error import noise_in_units
from segflow_hybrid.paths.smoothing import Layout, Path
from segflow_hybrid.search import fitting
from segflow_hybrid.search.alternation import redecode
from segflow_hybrid.search.fitting import Fit
from segflow_hybrid.search.orders import search
from segflow_hybrid.terms.expressions import ONE
from segflow_hybrid.terms.library import Candidate

# Rounds of decoding and fitting the noise, for a known automaton.
KNOWN_ROUNDS = 2


@dataclass(frozen=True)
class Learned:
    """`switch_odds` are the log odds of the best system with switches over the best without.

    `log_posterior` is the log evidence with the split's log prior, or None for a given system.
    """

    automaton: Automaton
    fit: Fit
    path: Path
    switch_odds: float
    log_posterior: float | None = None


def learn(series: Sequence[Trajectory], options: Options) -> Learned:
    check(series)
    traces, schedule = Traces.of(series), series[0].schedule
    names, inputs = series[0].names, _input_names(series[0].names, schedule)
    design_for = partial(options.design, traces, names, inputs)
    found = search(design_for, options.orders_for(names), options.most_modes)
    (log_posterior, fit, refined, _), odds = choose(found)
    automaton = build_automaton(fit.design, refined, names, inputs)
    automaton = with_exact_guards(automaton, refined.path)
    return Learned(automaton, fit, refined.path, odds, log_posterior)


def follow_known(automaton: Automaton, trajectory: Trajectory) -> Learned:
    """The equations stay as they are. Only the noise is fitted."""
    check([trajectory], least_times=1)
    given = 0 if trajectory.inputs is None else trajectory.inputs.shape[1]
    if given != len(automaton.input_names):
        raise SegflowError(
            f"The system was learned with {len(automaton.input_names)} input(s), and this series "
            f"has {given}. Give the same inputs, in the same order."
        )
    spread, least_noise = automaton.scales[: len(automaton.names)], automaton.variance**0.5
    traces = Traces.of([trajectory], automaton.time_scale, spread, least_noise)
    # The design leaves out a term that is zero or undefined here. The last one is a filler.
    library = [Candidate(x, 0.0) for x in (*automaton.terms, ONE)]
    design = Design.of(traces, automaton.orders, library)
    columns, coefficients = [library.index(x) for x in design.library[:-1]], automaton.coefficients
    coefficients = np.pad(coefficients[:, :, columns], [(0, 0), (0, 0), (0, 1)]) / design.units
    noise, penalty = fitting.first_noise(design), float(np.log(len(traces)))
    rates = fitting.rates_of(design, coefficients)
    for _ in range(KNOWN_ROUNDS):
        edges, modes = redecode(design, rates, noise, penalty)
        fit = fitting.fit_jumps(design, edges, modes, coefficients, noise)
        noise, penalty = fitting.fit_noise(fit), fitting.change_penalty(design, fit.split)
    fit = replace(fit, noise=noise)
    layout, (variance, diffusion) = Layout(traces, automaton.orders, fit.split), noise_in_units(fit)
    field, guess = automaton.field, layout.first_guess(automaton.field)
    path = Path.of(layout, field, variance, diffusion, guess)
    # The search's diffusion also covers noise in the regressors, which this filter has none of.
    own = Path.of(layout, field, variance, automaton.diffusion, path.changes)
    return Learned(automaton, fit, max(path, own, key=lambda x: x.log_likelihood), np.inf)


def _input_names(channels: tuple[str, ...], schedule: Trajectory | None) -> tuple[str, ...]:
    """Inputs with no names of their own are called input, or input_0, input_1 and so on."""
    if schedule is None:
        return ()
    is_named = schedule.names != Trajectory(schedule.times, schedule.values).names
    names = schedule.names if is_named else [x.replace("value", "input") for x in schedule.names]
    return tuple(x + "_" * (x in channels) for x in names)
