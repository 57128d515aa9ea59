"""Agreement between two sets of changepoints. Lists hold neither 0 nor the end."""

from collections.abc import Sequence

import numpy as np

# The wide and the narrow margin: a share of the median segment, and the fewest rows.
_MARGINS = ((0.15, 3), (0.03, 2))


def rand_index(truth: Sequence[int], found: Sequence[int], rows: int) -> float:
    """The share of row pairs that both splits put together, or both apart."""

    def pairs_together(changes: Sequence[int]) -> float:
        lengths = np.diff([0, *sorted(changes), rows]).astype(float)
        return float((lengths * (lengths - 1)).sum() / 2)

    if rows < 2:
        return 1.0
    in_both = pairs_together(list({*truth, *found}))
    disagreements = pairs_together(truth) + pairs_together(found) - 2 * in_both
    return 1 - disagreements / (rows * (rows - 1) / 2)


def count_matches(truth: Sequence[int], found: Sequence[int], margin: int) -> int:
    """The largest one-to-one matching within `margin` rows, inclusive."""
    # In one dimension, matching each true change to the earliest free candidate is optimal.
    waiting, matches = sorted(found, reverse=True), 0
    for change in sorted(truth):
        while waiting and waiting[-1] < change - margin:
            waiting.pop()
        if waiting and waiting[-1] <= change + margin:
            waiting.pop()
            matches += 1
    return matches


def strict_f1(truth: Sequence[int], found: Sequence[int], margin: int = 10) -> float:
    """F1 of the changepoints alone; 1 when both lists are empty."""
    return pooled_f1([truth], [found], margin)


def pooled_f1(
    truths: Sequence[Sequence[int]], found: Sequence[Sequence[int]], margin: int = 10
) -> float:
    """The strict F1 of several series' counts together. A mean rewards each one with no change."""
    pairs = list(zip(truths, found, strict=True))
    total = sum(len(truth) + len(own) for truth, own in pairs)
    return 2 * sum(count_matches(*pair, margin) for pair in pairs) / total if total else 1.0


def f1(truth: Sequence[int], found: Sequence[int], rows: int, margin: int = 10) -> float:
    """F1 with the end counted as a changepoint in both lists, as the paper's code does."""
    return strict_f1([*truth, rows], [*found, rows], margin)


def hausdorff(truth: Sequence[int], found: Sequence[int], rows: int) -> float:
    """The furthest any changepoint lies from the other list, with the end counted in both."""
    distances = np.abs(np.subtract.outer([*truth, rows], [*found, rows]))
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))


def covering(truth: Sequence[int], found: Sequence[int], rows: int) -> float:
    """Each true segment's best overlap with a found one, over their union, averaged by length."""
    true_edges, found_edges = np.unique([0, *truth, rows]), np.unique([0, *found, rows])
    # Each interval between the pooled edges is the overlap of one true and one found segment.
    edges = np.union1d(true_edges, found_edges)
    in_true, in_found = (np.digitize(edges[:-1], own) - 1 for own in (true_edges, found_edges))
    lengths, overlaps = np.diff(true_edges), np.diff(edges)
    unions = lengths[in_true] + np.diff(found_edges)[in_found] - overlaps
    best = np.zeros(len(lengths))
    np.maximum.at(best, in_true, overlaps / unions)
    return float(lengths @ best / rows)


def margins(truths: Sequence[Sequence[int]], rows: Sequence[int]) -> list[int]:
    """A wide and a narrow one: 15% and 3% of the median true segment, and at least 3 and 2 rows."""
    lengths = [np.diff([0, *truth, size]) for truth, size in zip(truths, rows, strict=True)]
    usual = float(np.median(np.concatenate(lengths)))
    return [max(round(share * usual), least) for share, least in _MARGINS]


def agreement(
    truths: Sequence[Sequence[int]], found: Sequence[Sequence[int]], rows: Sequence[int]
) -> float:
    """Over several series, the mean of covering and of `pooled_f1` at both `margins`."""
    covered = np.mean([covering(*each) for each in zip(truths, found, rows, strict=True)])
    return float(np.mean([covered, *(pooled_f1(truths, found, x) for x in margins(truths, rows))]))


def annotation_error(truth: Sequence[int], found: Sequence[int]) -> int:
    """The absolute difference between the two counts."""
    return abs(len(truth) - len(found))
