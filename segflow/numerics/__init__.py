"""The NumPy toolkit: numerical steps that several plugins need. It does not import torch."""

from segflow.common.arrays import median_gap
from segflow.common.clustering import agglomerate
from segflow.common.resolution import rounding_step
from segflow.interfaces.cuts import cut_gains
from segflow.numerics.compiling import njit
from segflow.numerics.gaussian import condition_gaussian
from segflow.numerics.rounding import rounding_error, varies
from segflow.numerics.splitting import best_split, scan_cuts

__all__ = [
    "agglomerate",
    "best_split",
    "condition_gaussian",
    "cut_gains",
    "median_gap",
    "njit",
    "rounding_error",
    "rounding_step",
    "scan_cuts",
    "varies",
]
