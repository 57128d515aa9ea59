"""One sentence on the models that were selected."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from segflow import Trajectory
from segflow_bayes.auto.candidates.continuous import ContinuousModel
from segflow_bayes.auto.candidates.discrete import DiscreteModel
from segflow_bayes.auto.candidates.piecewise_ar import PiecewiseARModel
from segflow_bayes.auto.multivariate.assembly import ScoreComponents
from segflow_bayes.auto.report.words import MAX_NAMED, cycle_name, listed, number
from segflow_bayes.auto.selection.channels import Variable
from segflow_bayes.common.signals import Signal

# Less correlation or overdispersion than this is not worth a word.
NOTABLE_CORRELATION, NOTABLE_VARIANCE_RATIO = 0.25, 1.3
SCALES = {"plain": [], "log": ["log scale"], "sqrt": ["square-root scale"]}


def describe(
    trajectory: Trajectory,
    variables: Sequence[Variable],
    components: ScoreComponents,
    others: Sequence[str],
) -> str:
    if not variables:
        return "The model 'auto' found no channel that varies over enough rows to hold a change."
    groups: dict[str, list[str]] = defaultdict(list)
    for variable in variables:
        is_fallback = variable.channels[0] in components.fallback
        phrases = _phrases(trajectory, variable, is_fallback, len(variables) > 1)
        groups[", ".join(phrases)].append(trajectory.names[variable.channels[0]])
    ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
    clauses = [
        f"{words} in {listed(names)}" if len(groups) > 1 else words for words, names in ranked
    ]
    if len(clauses) > MAX_NAMED + 1:
        rest = sum(len(names) for _, names in ranked[MAX_NAMED:])
        clauses = [*clauses[:MAX_NAMED], f"other readings in {rest} channels"]
    clauses += ["noise that channels share"] * components.has_factors
    other = "" if components.fallback else _other_answer(variables, others)
    return f"The model 'auto' assumed {'; '.join(clauses)}{other}."


def _phrases(
    trajectory: Trajectory, variable: Variable, is_fallback: bool, is_brief: bool
) -> Iterator[str]:
    """A variable's phrases. With several channels they are brief, so similar ones group."""
    model, base = variable.main.model, variable.main.base
    if variable.point_mass is not None:
        yield f"a heap of values at {number(variable.point_mass)}"
    if variable.is_held:
        yield "values held between readings"
    if isinstance(base, ContinuousModel) and not is_fallback:
        yield from SCALES[base.transform.name]
    found = [(x.base.signal, cycle.period) for x in variable.parts for cycle in x.base.cycles]
    yield from dict.fromkeys(cycle_name(trajectory, *x) for x in found)
    yield from _regressor_phrases(base.signal)
    if is_fallback:
        kind = "a smooth curve" if variable.main.is_smooth else "a wandering series"
        yield f"{kind}, cut into lines at its larger turns"
    elif isinstance(base, DiscreteModel):
        yield from _discrete_phrases(base, isinstance(model, PiecewiseARModel))
    elif isinstance(model, PiecewiseARModel):
        yield "an oscillation or memory of its own in each segment"
    else:
        yield from _line_phrases(base, is_brief)


def _regressor_phrases(signal: Signal) -> Iterator[str]:
    names = [
        repr(x.name) if x.kind == "input" else x.name
        for x in signal.regressors
        if x.kind != "shape"
    ]
    if names:
        yield f"an effect of {listed(list(dict.fromkeys(names)))}"
    if any(x.kind == "shape" for x in signal.regressors):
        yield "a cycle whose shape may change"


def _line_phrases(model: ContinuousModel, is_brief: bool) -> Iterator[str]:
    if model.curve is not None:
        yield "a smooth curve throughout"
    yield "levels or lines" if is_brief else "lines" if model.lines.slopes.any() else "levels"
    correlation = model.lines.ar1.correlation
    is_correlated = abs(correlation) > NOTABLE_CORRELATION
    noise = "correlated noise" if is_correlated else "white noise"
    if is_correlated and not is_brief and model.whitened is model.cleaned:
        noise += f" ({correlation:.2f})"
    yield ("no noise" if model.is_exact else noise + " that is not normal" * (not model.is_normal))
    if model.signal.errors is not None:
        yield "errors as given" if model.known_scale else "a scatter that differs from the errors"
    if model.absorbed:
        yield "bursts or small shifts throughout, as part of the noise"


def _discrete_phrases(model: DiscreteModel, has_switches: bool) -> Iterator[str]:
    states = model.events.shape[1]
    if model.background.degree:
        yield "a gradual trend throughout"
    if states == 1:
        yield "clumped counts" if model.variance_ratio > NOTABLE_VARIANCE_RATIO else "counts"
    elif model.signal.trials is not None:
        excess = model.trial_correlation * (model.signal.trials.mean() - 1)
        yield f"{'clumped ' if 1 + excess > NOTABLE_VARIANCE_RATIO else ''}successes out of trials"
    else:
        feature = "how often they switch" if has_switches else "their shares"
        yield f"{states} states, judged by {feature}"
    if not has_switches and model.ar1.correlation > NOTABLE_CORRELATION:
        yield "rows that resemble the last"


def _other_answer(variables: Sequence[Variable], others: Sequence[str]) -> str:
    mains = [variable.main for variable in variables]
    if any(x.base.cycles or x.model is not x.base for x in mains):
        if others:
            return f" (the model {others[0]!r} gives another reading)"
        return " (the model 'trend' gives the pieces within each cycle or run)"
    bases = [x.base for x in mains]
    if any(x.curve if isinstance(x, ContinuousModel) else x.background.degree for x in bases):
        return " (the model 'trend' cuts the curve into lines)"
    return ""
