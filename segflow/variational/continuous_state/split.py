"""A split with its fitted parameters, and Laplace fits of windows of consecutive segments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from segflow.variational.continuous_state.state_family import StateFamily
from segflow.variational.continuous_state.target import FilteredState, Stretch, StretchTarget
from segflow.variational.families.rows import RowSource
from segflow.variational.families.trimming import refit_trimmed
from segflow.variational.inference.laplace import Laplace, climb, laplace_evidence, proposal_noise

# Fits must be tight: neighbouring rows differ by a tenth of a nat, and a ridge takes many steps.
STEPS, TOLERANCE, GUESSES = 30, 0.02, 16
# Bounds the probit of a change's initial time, as its gradient vanishes at the ends of its span.
MOST_TIMING = 1.5


class Change(NamedTuple):
    """A change at one of the rows from `first` to `last`, so after the time of the row before.

    `latent` (K + 1) has the new segment's own dynamics and the change's time within that span.
    """

    first: int
    last: int
    latent: Tensor

    @classmethod
    def guess(cls, first: int, last: int, own: Tensor) -> "Change":
        return cls(first, last, torch.cat([own, own.new_zeros(1)]))

    @property
    def own(self) -> Tensor:
        return self.latent[:-1]

    def span(self, times: np.ndarray) -> tuple[float, float]:
        return times[self.first - 1], times[self.last]

    def within(self, first: int, last: int, times: np.ndarray) -> "Change":
        """With other rows to lie at, and as near its present time as they allow."""
        low, high = Change(first, last, self.latent).span(times)
        share = self.latent.new_tensor([(self._time(times) - low) / max(high - low, 1e-300)])
        timing = torch.special.ndtri(share.clamp(0, 1)).clamp(-MOST_TIMING, MOST_TIMING)
        return Change(first, last, torch.cat([self.own, timing]))

    def at_its_row(self, times: np.ndarray) -> "Change":
        row = int(np.clip(np.searchsorted(times, self._time(times)), self.first, self.last))
        return self.within(row, row, times)

    def _time(self, times: np.ndarray) -> float:
        low, high = self.span(times)
        return low + (high - low) * float(torch.special.ndtr(self.latent[-1]))


class WindowFit(NamedTuple):
    """A stretch's MAP fit. `inherited` (L,) are the latent values of its filtered state."""

    evidence: float
    inherited: Tensor
    changes: list[Change]
    peak: Laplace


class Window(NamedTuple):
    """The rows from `filtered.row` to `end`, within which some changes are fitted together."""

    family: StateFamily
    source: RowSource
    filtered: FilteredState
    end: int

    def target(self, options: Sequence[Sequence[Change]]) -> StretchTarget:
        spans = ([change.span(self.source.times) for change in option] for option in options)
        stretches = [Stretch(self.filtered, own, self.end) for own in spans]
        return StretchTarget(self.family, self.source, stretches)

    def fit(
        self, inherited: Sequence[Tensor], options: Sequence[Sequence[Change]]
    ) -> list[WindowFit]:
        """Each of some equally long lists of changes, set off from its own `inherited` values."""
        if not options:
            return []
        target, pairs = self.target(options), zip(inherited, options, strict=True)
        starts = [torch.cat([head, *(x.latent for x in option)]) for head, option in pairs]
        reached = climb(target, torch.stack(starts), STEPS, TOLERANCE)
        if len(options) == 1:
            # Only a single fit is refitted without outliers: among rivals, they are evidence.
            noise = proposal_noise(1, GUESSES, target.size, self.source.device).double()
            reached = refit_trimmed(target, reached, noise, TOLERANCE)
        found, size = [], self.family.size
        for k, evidence in enumerate(laplace_evidence(target, reached).tolist()):
            parts = reached.mode[k].split([size, *(len(x.latent) for x in options[k])])
            changes = [x._replace(latent=at) for x, at in zip(options[k], parts[1:], strict=True)]
            peak = Laplace(reached.mode[k, None], reached.root[k, None])
            found.append(WindowFit(evidence, parts[0], changes, peak))
        return found


class Split:
    """`head` (L,) is the first segment's latent vector. Each change has one row."""

    def __init__(
        self, family: StateFamily, source: RowSource, head: Tensor, changes: list[Change]
    ) -> None:
        self.family, self.source, self.head, self.changes = family, source, head, changes
        self._filtered = [FilteredState.first(family, source.device)]
        self._evidence: list[float] = []

    def boundaries(self, changes: Sequence[Change] | None = None) -> np.ndarray:
        rows = [x.first for x in (self.changes if changes is None else changes)]
        return np.array([0, *rows, len(self.source.times)])

    def fit(self, first: int, last: int) -> tuple[Window, WindowFit]:
        """The segments from `first` to `last` together, given those before."""
        end = int(self.boundaries()[last + 1])
        window = Window(self.family, self.source, self._filtered_before(first), end)
        inherited = self.head if first == 0 else 0 * self.head
        return window, window.fit([inherited], [self.changes[max(first - 1, 0) : last]])[0]

    def near(self, number: int, reach: int) -> tuple[Window, WindowFit]:
        """One change alone, with up to `reach` rows of the segment on each side."""
        start, row, end = self.boundaries()[number : number + 3].tolist()
        changes = self.changes[number - 1 : number] if number else []
        inherited = 0 * self.head if number else self.head
        middle = max(row - reach, (start + row) // 2)
        earlier = Window(self.family, self.source, self._filtered_before(number), middle)
        fitted = earlier.fit([inherited], [changes])[0]
        filtered = earlier.target([fitted.changes]).filtered_at_end(fitted.peak)
        window = Window(self.family, self.source, filtered, min(row + reach, end))
        return window, window.fit([0 * self.head], [[self.changes[number]]])[0]

    def move(self, number: int, moved: Change) -> None:
        """Give a change another row and time, and keep its dynamics."""
        latent = torch.cat([self.changes[number].own, moved.latent[-1:]])
        self.changes[number] = moved._replace(latent=latent)
        del self._filtered[number + 1 :], self._evidence[number:]

    def adopt(self, first: int, last: int, fitted: WindowFit) -> None:
        """Put `fitted` in the place of what `fit(first, last)` covers."""
        self.changes[max(first - 1, 0) : last] = fitted.changes
        self.head = fitted.inherited if first == 0 else self.head
        del self._filtered[first + 1 :], self._evidence[first:]

    def evidence(self) -> list[float]:
        """Each segment's, given the rows before it."""
        self.last_filtered()
        return self._evidence

    def last_filtered(self) -> FilteredState:
        return self._filtered_before(len(self.changes) + 1)

    def _filtered_before(self, segment: int) -> FilteredState:
        while (known := len(self._filtered) - 1) < segment:
            window, fitted = self.fit(known, known)
            self._filtered.append(window.target([fitted.changes]).filtered_at_end(fitted.peak))
            self._evidence.append(fitted.evidence)
        return self._filtered[segment]
