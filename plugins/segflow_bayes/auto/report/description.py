"""One sentence on what was assumed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from segflow import Trajectory
from segflow_bayes.auto.candidates.continuous import Amounts
from segflow_bayes.auto.candidates.discrete import Tallies
from segflow_bayes.auto.candidates.piecewise_ar import Rhythm
from segflow_bayes.auto.multivariate.assembly import Strands
from segflow_bayes.auto.report.words import MAX_NAMED, cycle_name, listed, number
from segflow_bayes.auto.selection.channels import Variable

# Less correlation or clumping than this is not worth a word.
NOTABLE_CORRELATION, NOTABLE_VARIANCE_RATIO = 0.25, 1.3
SCALES = {"plain": [], "log": ["log scale"], "sqrt": ["square-root scale"]}


def describe(trajectory: Trajectory, variables: Sequence[Variable], strands: Strands) -> str:
    if not variables:
        return "The model 'auto' found no channel that varies over enough rows to hold a change."
    groups: dict[str, list[str]] = defaultdict(list)
    for variable in variables:
        phrases = _phrases(
            trajectory, variable, variable.channels[0] in strands.turning, len(variables) > 1
        )
        groups[", ".join(phrases)].append(trajectory.names[variable.channels[0]])
    ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
    clauses = [
        f"{words} in {listed(names)}" if len(groups) > 1 else words for words, names in ranked
    ]
    if len(clauses) > MAX_NAMED + 1:
        others = sum(len(names) for _, names in ranked[MAX_NAMED:])
        clauses = [*clauses[:MAX_NAMED], f"other readings in {others} channels"]
    clauses += ["noise that channels share"] * strands.has_factors
    other = "" if strands.turning else _other_reading(variables)
    return f"The model 'auto' assumed {'; '.join(clauses)}{other}."


def _phrases(
    trajectory: Trajectory, variable: Variable, is_turning: bool, is_brief: bool
) -> Iterator[str]:
    """Among many channels they are brief, so that channels alike share their words."""
    reading, base = variable.main.reading, variable.main.base
    if variable.heap is not None:
        yield f"a heap of values at {number(variable.heap)}"
    if variable.is_held:
        yield "values held between readings"
    if isinstance(base, Amounts) and not is_turning:
        yield from SCALES[base.scale.name]
    found = [(x.base.column, cycle.period) for x in variable.parts for cycle in x.base.cycles]
    yield from dict.fromkeys(cycle_name(trajectory, *x) for x in found)
    if is_turning:
        yield "a wandering series, cut into lines at its larger turns"
    elif isinstance(base, Tallies):
        yield from _tally_phrases(base, isinstance(reading, Rhythm))
    elif isinstance(reading, Rhythm):
        yield "an oscillation or memory of its own in each segment"
    else:
        yield from _line_phrases(base, is_brief)


def _line_phrases(reading: Amounts, is_brief: bool) -> Iterator[str]:
    if reading.curve is not None:
        yield "a smooth curve throughout"
    yield "levels or lines" if is_brief else "lines" if reading.lines.slopes.any() else "levels"
    correlation = reading.lines.memory.correlation
    is_correlated = abs(correlation) > NOTABLE_CORRELATION
    noise = "correlated noise" if is_correlated else "white noise"
    noise += f" ({correlation:.2f})" * (
        is_correlated and not is_brief and reading.evened is reading.cleaned
    )
    yield (
        "no noise" if reading.is_exact else noise + " that is not normal" * (not reading.is_normal)
    )


def _tally_phrases(reading: Tallies, has_switches: bool) -> Iterator[str]:
    states = reading.events.shape[1]
    if reading.background.degree:
        yield "a gradual trend throughout"
    if states == 1:
        yield "clumped counts" if reading.variance_ratio > NOTABLE_VARIANCE_RATIO else "counts"
    else:
        feature = "how often they switch" if has_switches else "their shares"
        yield f"{states} states, judged by {feature}"
    if not has_switches and reading.memory.correlation > NOTABLE_CORRELATION:
        yield "rows that resemble the last"


def _other_reading(variables: Sequence[Variable]) -> str:
    bases = [variable.main.base for variable in variables]
    if any(base.cycles for base in bases) or any(
        x.main.reading is not x.main.base for x in variables
    ):
        return " (the model 'trend' gives the pieces within each cycle or run)"
    if any(base.curve if isinstance(base, Amounts) else base.background.degree for base in bases):
        return " (the model 'trend' cuts the curve into lines)"
    return ""
