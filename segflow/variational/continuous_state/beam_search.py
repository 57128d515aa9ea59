"""Beam search over change times, with an assumed-density (Gaussian) filter for the state.

Each cell starts a hypothesis of a change within it, from the best hypothesis's filtered state. Its
evidence up to each later cell is a score that a searcher can add up.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from segflow.common.arrays import FloatArray, IntArray
from segflow.common.progress import progress_bar
from segflow.interfaces.scorer import Scores, Screening
from segflow.variational.continuous_state.state_family import StateFamily
from segflow.variational.continuous_state.target import NEVER, FilteredState, Stretch, StretchTarget
from segflow.variational.families.continuation import GROWTH, GUESS_SPREAD
from segflow.variational.families.diagnostics import MISFIT_SQUARES
from segflow.variational.families.scores import FamilyScores
from segflow.variational.inference.laplace import (
    Laplace,
    best_guess,
    climb,
    laplace_evidence,
    proposal_noise,
)

# The beam's width. Hypotheses under YOUNG_CELLS old rank first, as a change takes time to show.
BEAM, YOUNG_CELLS = 8, 3
# In nats: a hypothesis that trails the best by this much is dropped, even if the beam has room.
BEAM_MARGIN = 50.0
# Nats per further cell that a dropped hypothesis loses to the best. It is finite, so that a
# searcher that must have fewer changes than the data ask for can still choose it.
DROPPED_LOSS = 1e3
# Each fit must converge, or the next hypothesis inherits a wrong state.
STEPS, TOLERANCE = 10, 0.2
# Once a hypothesis's window passes both MOST_ROWS / `row_cost` rows and LEAST_CELLS cells, it is
# replaced by the filtered Gaussian. The search then takes linear time.
MOST_ROWS, LEAST_CELLS = 300, 3
# A warm-started fit needs only this share of the starting guesses.
GUESS_SHARE = 0.4
# Random restarts from the prior, where even the best hypothesis fits a cell badly.
RESTARTS = 12
# A cap on covariance inflation, which scales by the latest cell's mean squared residual.
MOST_LOOSENING = 1e6


@dataclass
class Hypothesis:
    """A change in `cell`, after rows whose best total is `before`.

    Attributes:
        filtered: What its window starts from. `earlier_evidence` is from before that.
        evidence: Per cell since its birth, its log evidence up to that cell's end.
        peaks: Likewise, as the latent vector of its first window, with the latest dynamics.
        is_fresh: Whether `laplace` is the prior, whose centre is no better a guess than any other.
    """

    cell: int
    before: float
    filtered: FilteredState
    span: tuple[float, float]
    laplace: Laplace
    earlier_evidence: float = 0.0
    is_fresh: bool = False
    first_peak: Tensor | None = None
    evidence: list[float] = field(default_factory=list)
    peaks: list[Tensor] = field(default_factory=list)

    @property
    def total(self) -> float:
        return self.before + self.evidence[-1]


class BeamScores(Scores):
    """Scores between the cells' edges, and -inf elsewhere."""

    def __init__(
        self, scores: FamilyScores, family: StateFamily, penalty: float, grid: IntArray
    ) -> None:
        self._scores, self._family, self.grid = scores, family, grid
        self._own = slice(family.common_size, family.dynamic_size)
        self._most_rows = max(MOST_ROWS / family.row_cost, LEAST_CELLS * scores.cell_rows)
        first = FilteredState.first(family, scores.options.device)
        self._hypotheses = [Hypothesis(0, 0.0, first, NEVER, self._unfitted(first))]
        self._best_totals: list[float] = []
        self._next_restart, self._patience = 0, 1
        beam, best, times = list(self._hypotheses), self._hypotheses[0], scores.source.times
        with progress_bar("Following", len(self.grid) - 1, unit="cell") as bar:
            for cell, end in enumerate(self.grid[1:].tolist()):
                best, excess = self._advance(beam, best, cell, end)
                self._best_totals.append(best.total)
                bar.update(1)
                if end == len(times):
                    break
                filtered = self._filtered_at_end(best, end)
                if excess > MISFIT_SQUARES:
                    # Covariance inflation lets the next hypothesis correct a state that fits badly.
                    inflation = min(excess, MOST_LOOSENING)
                    filtered = replace(filtered, root=filtered.root * inflation**0.5)
                span = (times[end - 1], times[self.grid[cell + 2] - 1])
                guess = self._unfitted(filtered)
                born = Hypothesis(cell + 1, best.total - penalty, filtered, span, guess)
                self._hypotheses.append(born)
                beam = [*_survivors(beam, best, cell), born]
                for own in beam:
                    if end - own.filtered.row >= self._most_rows:
                        self._collapse(own, end)

    def __call__(self, starts: IntArray, ends: IntArray) -> FloatArray:
        scores = np.full(len(starts), -np.inf)
        firsts, lasts = np.searchsorted(self.grid, [starts, ends])
        for k in np.flatnonzero((self.grid[firsts] == starts) & (self.grid[lasts] == ends)):
            own, last = self._hypotheses[firsts[k]], lasts[k] - 1
            followed = min(last, own.cell + len(own.evidence) - 1)
            scores[k] = own.evidence[followed - own.cell] - DROPPED_LOSS * (last - followed)
            scores[k] += self._best_totals[last] - self._best_totals[followed]
        return np.nan_to_num(scores, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def screen(self) -> Screening:
        return Screening(self.grid, self, margin=0.0)

    def suggest(self, boundaries: IntArray, min_size: int) -> IntArray:
        return boundaries[:0]

    def peak(self, start: int, end: int) -> tuple[Hypothesis, Tensor]:
        """The hypothesis nearest to a segment of any rows, and its peak there."""
        own = self._hypotheses[int(np.searchsorted(self.grid, start, "right")) - 1]
        cells = int(np.searchsorted(self.grid, end, "right")) - 1 - own.cell
        return own, own.peaks[int(np.clip(cells, 1, len(own.peaks))) - 1]

    def _advance(
        self, beam: list[Hypothesis], leader: Hypothesis, cell: int, end: int
    ) -> tuple[Hypothesis, float]:
        """Fit one more cell. Returns the best hypothesis, and its `_excess` there."""
        for own, evidence in zip(beam, self._maximise(beam, end).tolist(), strict=True):
            own.evidence.append(own.earlier_evidence + evidence)
        best = max(beam, key=lambda x: x.total)
        excess = self._excess(best, end)
        if (excess > MISFIT_SQUARES or cell == 0) and cell >= self._next_restart:
            for own in [leader] if leader is beam[-1] else [leader, beam[-1]]:
                self._restart(own, end)
            best = max(beam, key=lambda x: x.total)
            excess = self._excess(best, end)
            # Where the model does not suit the data, every restart fails, so they back off.
            self._patience = 2 * self._patience if excess > MISFIT_SQUARES else 1
            self._next_restart = cell + self._patience
        for own in beam:
            own.peaks.append(self._as_at_birth(own))
        return best, excess

    def _as_at_birth(self, own: Hypothesis) -> Tensor:
        if own.first_peak is None:
            return own.laplace.mode[0]
        size, peak = self._family.size, own.first_peak.clone()
        latest = own.filtered.mean + own.filtered.root @ own.laplace.mode[0, :size]
        if own.cell:
            peak[size:-1] = latest[self._own]
        else:
            peak[: self._own.stop] = latest[: self._own.stop]
        return peak

    def _unfitted(self, filtered: FilteredState) -> Laplace:
        """With the dynamics as they were, which makes a good guess among those from the prior."""
        means = filtered.mean.nan_to_num()
        peak = torch.cat([0 * means, means[self._own], means.new_zeros(1)])[None]
        return Laplace(peak, torch.diag_embed(0 * peak + 1))

    def _filtered_at_end(self, own: Hypothesis, end: int) -> FilteredState:
        return self._target([own], end).filtered_at_end(own.laplace)

    def _collapse(self, own: Hypothesis, end: int) -> None:
        own.filtered, own.span = self._filtered_at_end(own, end), NEVER
        own.earlier_evidence, own.first_peak = own.evidence[-1], own.peaks[-1]
        own.laplace = self._unfitted(own.filtered)

    def _excess(self, own: Hypothesis, end: int) -> float:
        """The mean squared residual of the latest cell."""
        squares = self._target([own], end).squares(own.laplace.mode)
        return float(squares[:, -self._scores.cell_rows :].nanmean())

    def _restart(self, own: Hypothesis, end: int) -> None:
        """Random restarts, each by continuation from a few rows. The best fit is kept."""
        unit = torch.diag_embed(torch.ones_like(own.laplace.mode))
        prior = Laplace(0 * own.laplace.mode.nan_to_num(), unit)
        copies = [replace(own, laplace=prior, is_fresh=True) for _ in range(RESTARTS)]
        window = self._scores.first_window
        while own.filtered.row + window < end:
            self._maximise(copies, own.filtered.row + window)
            window = int(GROWTH * window)
        evidence = self._maximise(copies, end)
        if own.earlier_evidence + evidence.max() > own.evidence[-1]:
            own.laplace = copies[int(evidence.argmax())].laplace
            own.evidence[-1] = own.earlier_evidence + float(evidence.max())

    def _maximise(self, batch: list[Hypothesis], end: int) -> Tensor:
        target, options = self._target(batch, end), self._scores.options
        count = math.ceil(options.guesses * (1 if batch[0].is_fresh else GUESS_SHARE))
        peaks, roots = ([getattr(x.laplace, part) for x in batch] for part in ("mode", "root"))
        noise = proposal_noise(end, len(batch) * count, target.size, options.device)
        noise = noise.double().unflatten(0, (len(batch), -1))
        # Zero noise makes a fitted peak its own first guess.
        noise[:, 0] *= noise.new_tensor([x.is_fresh for x in batch])[:, None]
        guesses = Laplace(torch.cat(peaks), torch.cat(roots)).draw(GUESS_SPREAD * noise)[0]
        reached = climb(target, best_guess(target, guesses), STEPS, TOLERANCE)
        for k, own in enumerate(batch):
            own.laplace, own.is_fresh = Laplace(reached.mode[k, None], reached.root[k, None]), False
        return laplace_evidence(target, reached)

    def _target(self, batch: list[Hypothesis], end: int) -> StretchTarget:
        stretches = [Stretch(x.filtered, [x.span], end) for x in batch]
        return StretchTarget(self._family, self._scores.source, stretches)


def _survivors(beam: list[Hypothesis], best: Hypothesis, cell: int) -> list[Hypothesis]:
    """In order of birth, with room left for one more."""
    alive = [x for x in beam if x is best or x.total > best.total - BEAM_MARGIN]
    ranked = sorted(alive, key=lambda x: (x is not best, cell - x.cell >= YOUNG_CELLS, -x.total))
    return sorted(ranked[: BEAM - 1], key=lambda x: x.cell)
