"""An automaton as plain text, in the user's names and units."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from statistics import NormalDist
from typing import Any

import numpy as np

from segflow import Estimate, FloatArray
from segflow_hybrid.automaton.parts import Automaton
from segflow_hybrid.paths.smoothing import Path
from segflow_hybrid.terms.expressions import ONE, Term

TIMER = "time in mode"
REACH = NormalDist().inv_cdf(0.95)
# Each operation's sign, and how tightly it binds.
INFIX = {"add": (" + ", 1), "subtract": (" - ", 1), "divide": ("/", 2), "power": ("^", 3)}


def estimate(mean: float, deviation: float) -> Estimate:
    return Estimate(float(mean), float(mean - REACH * deviation), float(mean + REACH * deviation))


def coefficients(automaton: Automaton, mode: int, channel: int) -> dict[Term, Estimate]:
    """Without those of a smooth remainder."""
    slots, errors = automaton.slots[mode, channel], np.sqrt(automaton.covariance.diagonal().clip(0))
    used = np.flatnonzero((slots >= 0) & (automaton.is_remainder == 0))
    return {
        automaton.terms[x]: estimate(automaton.values[slots[x]], errors[slots[x]]) for x in used
    }


def derivative_name(automaton: Automaton, channel: int) -> str:
    return automaton.names[channel] + "'" * int(automaton.orders[channel])


def term_text(term: Term, names: Sequence[str], binding: int = 0) -> str:
    """`binding` is how tightly the text around it binds."""
    kind, *operands = term
    if kind == "variable":
        return str(names[operands[0]])
    if kind == "number":
        return f"({operands[0]:.12g})" if operands[0] < 0 < binding else f"{operands[0]:.12g}"
    if kind == "multiply":
        powers = [(x, len(list(same))) for x, same in groupby(_factors(term))]
        parts = (
            term_text(x, names, 2) if n == 1 else f"{term_text(x, names, 4)}^{n}" for x, n in powers
        )
        text, own = "*".join(parts), 2
    elif kind in INFIX:
        sign, own = INFIX[kind]
        text = (
            term_text(operands[0], names, own + (own == 3))
            + sign
            + term_text(operands[1], names, own + 1)
        )
    else:
        return f"{kind}({term_text(operands[0], names)})"
    return f"({text})" if own < binding else text


def _factors(term: Term) -> list[Term]:
    return [x for part in term[1:] for x in _factors(part)] if term[0] == "multiply" else [term]


def _sum(parts: Sequence[tuple[float, str, str]]) -> str:
    """Each part is a coefficient, its size as text, and its term, which is empty for a constant."""
    texts = [
        f"{'-' if x < 0 else '+'} {name if size == '1' and name else f'{size} {name}'.strip()}"
        for x, size, name in parts
    ]
    text = " ".join(texts)
    return text[2:] if text.startswith("+") else "-" + text[2:] if text else "0"


def _with_error(value: float, reach: float) -> str:
    """To the digit at which the 90% interval's half-width starts."""
    if not 0 < reach < np.inf:
        return f"{value:.4g}"
    digits = 1 + int(np.floor(np.log10(max(abs(value), reach))) - np.floor(np.log10(reach)))
    return f"({value:.{min(max(digits, 2), 15)}g} +/- {reach:.1g})"


def equation(automaton: Automaton, mode: int, channel: int, is_brief: bool = False) -> str:
    names, parts = automaton.variable_names, []
    for term, x in coefficients(automaton, mode, channel).items():
        size = f"{abs(x.mean):.3g}" if is_brief else _with_error(abs(x.mean), x.high - x.mean)
        parts.append((x.mean, size, "" if term == ONE else term_text(term, names, 2)))
    if (automaton.is_remainder * (automaton.slots[mode, channel] >= 0)).any():
        parts.append((1.0, "1", "a smooth remainder"))
    return f"{derivative_name(automaton, channel)} = {_sum(parts)}"


def _linear(weights: FloatArray, names: Sequence[str]) -> str:
    return _sum([(x, f"{abs(x):.3g}", name) for x, name in zip(weights, names, strict=True) if x])


def guard_sign(automaton: Automaton, number: int) -> float:
    """A guard is shown with its first weight positive."""
    return float(np.sign(automaton.weights[number][automaton.weights[number] != 0][0]))


def guard(automaton: Automaton, number: int) -> str:
    if not automaton.is_guarded[number]:
        return (
            "at times that no guard explains"
            if automaton.counts[number] > 1
            else "for no known cause"
        )
    sign, weights = guard_sign(automaton, number), automaton.weights[number]
    level = _with_error(
        sign * automaton.thresholds[number], REACH * automaton.threshold_errors[number]
    ).strip("()")
    if weights[-1]:
        return f"after {level} in the mode"
    side = _linear(sign * weights[:-1], automaton.variable_names)
    return f"when {side} {'rises' if sign > 0 else 'falls'} to {level}"


def reset_states(automaton: Automaton, number: int) -> list[int]:
    is_kept = automaton.resets[number] == np.eye(*automaton.resets[number].shape)
    return np.flatnonzero(~is_kept.all(axis=1)).tolist()


def resets(automaton: Automaton, number: int) -> Iterator[str]:
    names = [*automaton.variable_names[: len(automaton.scales)], ""]
    for state in reset_states(automaton, number):
        weights, scatter = automaton.resets[number, state], automaton.scatter[number, state]
        reaches = REACH * np.sqrt(automaton.reset_covariances[number, state].diagonal().clip(0))
        parts = [
            (x, _with_error(abs(x), y), name)
            for x, y, name in zip(weights, reaches, names, strict=True)
            if x
        ]
        varies = f", give or take {scatter:.2g}" * bool(scatter > 0.05 * automaton.scales[state])
        yield f"{names[state]} becomes {_sum(parts)}{varies}"


def whole(automaton: Automaton) -> str:
    lines = [
        f"A hybrid system with {_counted(len(automaton.slots), 'mode')} (+/- gives 90% intervals)"
    ]
    for mode in range(len(automaton.slots)):
        lines += [
            f"mode {mode}:",
            *(f"  {equation(automaton, mode, x)}" for x in range(len(automaton.names))),
        ]
    lines += ["transitions:"] * bool(len(automaton.sources))
    for number, (source, target) in enumerate(
        zip(automaton.sources, automaton.targets, strict=True)
    ):
        seen = _counted(automaton.counts[number], "time")
        lines.append(f"  {source} -> {target} {guard(automaton, number)} (seen {seen})")
        lines += [f"    {x}" for x in resets(automaton, number)]
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def record(automaton: Automaton) -> dict[str, Any]:
    """As JSON values."""
    names, channels = automaton.variable_names, range(len(automaton.names))

    def terms(mode: int, channel: int) -> dict[str, Any]:
        found = coefficients(automaton, mode, channel)
        return {term_text(term, names): x._asdict() for term, x in found.items()}

    def transition(number: int) -> dict[str, Any]:
        own = {x: int(getattr(automaton, f"{x}s")[number]) for x in ("source", "target", "count")}
        condition = None
        if automaton.is_guarded[number]:
            sign = guard_sign(automaton, number)
            level = estimate(
                sign * automaton.thresholds[number], automaton.threshold_errors[number]
            )
            weights = _by_name(sign * automaton.weights[number], [*names, TIMER])
            condition = {"weights": weights, "rises": sign > 0, "threshold": level._asdict()}
        states = [*names[: len(automaton.scales)], "1"]
        reset = {
            names[x]: _by_name(automaton.resets[number, x], states)
            for x in reset_states(automaton, number)
        }
        return own | {"guard": condition, "reset": reset}

    modes = [
        {
            derivative_name(automaton, x): {
                "text": equation(automaton, mode, x),
                "terms": terms(mode, x),
            }
            for x in channels
        }
        for mode in range(len(automaton.slots))
    ]
    return {
        "equations": modes,
        "transitions": [transition(x) for x in range(len(automaton.sources))],
    }


def _by_name(weights: FloatArray, names: Sequence[str]) -> dict[str, float]:
    return {name: float(x) for name, x in zip(names, weights, strict=True) if x}


def description(automaton: Automaton, is_new: bool) -> str:
    hidden = [
        repr(x) for x, order in zip(automaton.names, automaton.orders, strict=True) if order == 2
    ]
    parts = [_counted(len(automaton.slots), "mode"), _counted(automaton.is_guarded.sum(), "guard")]
    parts += [f"a hidden velocity of {', '.join(hidden)}"] * bool(hidden)
    parts += ["a smooth remainder outside its library"] * bool(automaton.is_remainder.any())
    verb = "learned" if is_new else "followed trained"
    listed = f"{', '.join(parts[:-1])} and {parts[-1]}"
    return f"The model 'hybrid' {verb} differential equations with {listed}."


def change(automaton: Automaton, path: Path, segment: int) -> str:
    """What changed at the start of a segment."""
    (source, target), names = (
        path.layout.split.modes[segment - 1 : segment + 1],
        automaton.variable_names,
    )
    differs = np.flatnonzero((automaton.slots[source] != automaton.slots[target]).any(axis=1))
    changed = ", ".join(derivative_name(automaton, x) for x in differs.tolist())
    parts = [f"a switch from mode {source} to {target}, in {changed}"] * bool(source != target)
    sizes = path.changes.after[segment] - path.changes.before[segment]
    jumps = [f"{names[x]} by {sizes[x]:+.3g}" for x in np.flatnonzero(path.layout.jumps[segment])]
    return "; ".join(parts + [f"a jump of {', '.join(jumps)}"] * bool(jumps))


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * int(count > 1)}"
