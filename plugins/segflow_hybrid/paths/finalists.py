"""The choice among the search's optima, by the evidence of their final fits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from segflow_hybrid.paths.prediction_error import Refined, refine
from segflow_hybrid.search.alternation import single_mode
from segflow_hybrid.search.fitting import Fit, change_penalty, fit_split, renumbered
from segflow_hybrid.search.retiming import retraced
from segflow_hybrid.search.splits import Guards, log_prior

# In nats, against each hidden velocity. Without it, a switch of slope can pass for its jump.
ORDER_PENALTY = 5.0
# In nats, against switches with no guard, if their rival is one piece with a smooth remainder. That
# remainder's penalty is high for the sake of guarded switches, and this takes most of it back.
UNGUARDED_PENALTY = 18.0
# In nats: switches that lead by this much need no second smooth rival.
SURE_ODDS = 100.0
# So many optima get the final fit, and so do the best with switches and the best without.
FINALISTS = 2
# The most times that switches are moved to their guards.
GUARD_ROUNDS = 2


class Final(NamedTuple):
    log_posterior: float
    fit: Fit
    refined: Refined
    guards: Guards


def choose(optima: Sequence[Fit]) -> tuple[Final, float]:
    """The winner, and the log odds of the best system with switches over the best without."""
    ranked = sorted(optima, key=lambda x: _order_penalty(x) - x.log_posterior)
    by_kind = {_has_switches(x): x for x in reversed(ranked)}
    distinct = {id(x): x for x in [*ranked[:FINALISTS], *by_kind.values()]}
    finals = [_finish(fit) for fit in distinct.values()]
    switched, smooth = _best(finals, True), _best(finals, False)
    if switched is None:
        return smooth or finals[0], -np.inf
    if smooth is None or 0 < _switch_odds(switched, smooth) < SURE_ODDS:
        # The search may have found a remainder not quite worth its penalty, which this fit would.
        lenient = replace(by_kind[True].design, remainder_penalty=0.0)
        if _is_one_piece(rival := single_mode(replace(by_kind[True], design=lenient))):
            smooth = _best([*finals, _finish(rival)], False)
    odds = np.inf if smooth is None else _switch_odds(switched, smooth)
    return smooth if smooth and not odds > 0 else _with_own_equations(switched), odds


def _best(finals: Sequence[Final], has_switches: bool) -> Final | None:
    own = (x for x in finals if _has_switches(x.fit) == has_switches)
    return max(own, key=lambda x: x.log_posterior, default=None)


def _switch_odds(switched: Final, smooth: Final) -> float:
    has_remainder = smooth.fit.coefficients[..., smooth.fit.design.plain_terms :].any()
    is_guarded = any(guard for kind, guard in switched.guards if kind.source != kind.target)
    is_suspect = bool(has_remainder and _is_one_piece(smooth.fit) and not is_guarded)
    return switched.log_posterior - smooth.log_posterior - UNGUARDED_PENALTY * is_suspect


def _finish(fit: Fit) -> Final:
    """A smoothed path shows better which jumps are real, and when guards are met. So refit."""
    design, best = fit.design, _final(fit)
    fit, split = best.fit, best.fit.split
    is_real_jump = best.refined.path.jump_odds > change_penalty(design, split)
    is_kept = is_real_jump | split.starts_anew(design.traces)
    if not is_kept.all():
        edges, modes = split.edges[np.append(is_kept, True)], split.modes[is_kept]
        best = _final(fit_split(design, edges, modes, fit.coefficients, fit.rates, fit.noise, True))
    for _ in range(GUARD_ROUNDS):
        guarded = retraced(design.traces, best.refined.path.visits, best.fit.split, best.guards)
        moved = best if guarded is None else _final(replace(best.fit, split=guarded))
        if not moved.log_posterior > best.log_posterior:
            break
        best = moved
    return best


def _with_own_equations(final: Final) -> Final:
    """The search's coarser fit can share an equation between modes in which it differs slightly."""
    by_channel = final.fit.coefficients.swapaxes(0, 1)
    if all(len(np.unique(x, axis=0)) == len(x) for x in by_channel):
        return final
    return max(final, _final(final.fit, may_share=False), key=lambda x: x.log_posterior)


def _final(fit: Fit, may_share: bool = True) -> Final:
    refined = refine(fit := renumbered(fit), may_share)
    prior, guards = log_prior(fit.design.traces, refined.path.visits, fit.split)
    total = refined.log_evidence + prior - _order_penalty(fit)
    return Final(float(np.nan_to_num(total, nan=-np.inf)), fit, refined, guards)


def _order_penalty(fit: Fit) -> float:
    return ORDER_PENALTY * int((fit.design.rows.orders == 2).sum())


def _has_switches(fit: Fit) -> bool:
    return len(fit.coefficients) > 1


def _is_one_piece(fit: Fit) -> bool:
    return len(fit.split.edges) == len(fit.design.traces.edges)
