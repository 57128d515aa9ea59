"""ruptures, both ways: its costs and searches in segflow, and segflow's scorers as its costs."""

from typing import TYPE_CHECKING, Any

import segflow

if TYPE_CHECKING:
    from segflow_ruptures.adapter import ScorerCost

__all__ = ["ScorerCost"]

SCORERS = {
    "ar": "Autoregressive",
    "clinear": "ContinuousLinear",
    "cosine": "Cosine",
    "l1": "L1",
    "l2": "L2",
    "linear": "Linear",
    "mahalanobis": "Mahalanobis",
    "normal": "Normal",
    "rank": "Rank",
    "rbf": "Rbf",
}
SEARCHERS = {"binary": "Binary", "bottom-up": "BottomUp", "window": "Window"}
BASELINES = {"rpt-ar": "RptAr", "rpt-norm": "RptNorm", "rpt-pelt": "RptPelt", "rpt-rbf": "RptRbf"}


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    for kind, names in (("scorer", SCORERS), ("searcher", SEARCHERS), ("baseline", BASELINES)):
        for name, target in names.items():
            registry.add(kind, name, f"segflow_ruptures.{kind}s:{target}")


def __getattr__(name: str) -> Any:
    # Every run of segflow imports this module to register it, and most never need ruptures.
    if name == "ScorerCost":
        from segflow_ruptures.adapter import ScorerCost

        return ScorerCost
    raise AttributeError(name)
