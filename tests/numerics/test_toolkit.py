from itertools import combinations

import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

import segflow
from segflow import numerics


def level_scores(values):
    return segflow.create("scorer", "l2").prepare(segflow.Trajectory(range(len(values)), values))


@pytest.mark.parametrize("seed", range(5))
def test_agglomeration_with_complete_linkage_is_scipys(seed):
    distances = pdist(np.random.default_rng(seed).normal(size=(20, 2)))
    gains = -squareform(distances)

    def merge(kept, absorbed):
        gains[kept] = gains[:, kept] = np.minimum(gains[kept], gains[absorbed])
        return gains[kept]

    found = numerics.agglomerate(gains, merge, threshold=-1.5)
    expected = hierarchy.fcluster(hierarchy.complete(distances), 1.5, "distance")
    assert np.array_equal(found[:, None] == found, expected[:, None] == expected)


def test_conditioning_agrees_with_the_joint_precision():
    root = np.random.default_rng(0).normal(size=(6, 6))
    joint, values = root @ root.T, root[0, 1:]
    mean, variance = numerics.condition_gaussian(joint[1:, 1:], joint[1:, :1], joint[0, 0], values)
    precision = np.linalg.inv(joint)[0]
    assert mean[0] == pytest.approx(-precision[1:] @ values / precision[0])
    assert variance[0] == pytest.approx(1 / precision[0])


def test_the_best_split_is_that_of_brute_force():
    score, rows = level_scores(np.random.default_rng(0).normal(size=30)), range(3, 30, 3)

    def total(cuts):
        return score(np.array([0, *cuts]), np.array([*cuts, 30])).sum() - 0.5 * len(cuts)

    best = max((x for count in range(10) for x in combinations(rows, count)), key=total)
    assert numerics.best_split(score, np.r_[0, rows, 30], 0.5).tolist() == [0, *best, 30]


@pytest.mark.parametrize("rows", [37, 200, 513])
def test_the_scan_keeps_the_local_maxima_of_each_widths_gains(rows):
    score, expected = level_scores(np.random.default_rng(rows).normal(size=rows)), {0, rows}
    for width in (8, 16, 32):
        cuts = np.arange(0, rows, width // 4)[1:]
        windows = np.maximum(cuts - width, 0), cuts, np.minimum(cuts + width, rows)
        gains = numerics.cut_gains(score, *windows)
        for cut, gain in zip(cuts, gains, strict=True):
            if gain > 1 and gain == gains[abs(cuts - cut) <= width / 2].max():
                expected.add(cut)
    assert set(numerics.scan_cuts(score, rows, 1.0, narrowest=8, widest=32)) == expected


def test_the_median_gap_ignores_repeated_times():
    assert numerics.median_gap(np.array([0, 0, 0, 0, 2, 5, 50.0])) == 3
    assert numerics.median_gap(np.zeros(3), default=7.0) == 7
