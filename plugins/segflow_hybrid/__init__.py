"""The `hybrid` model, which learns modes, equations, guards and resets from unmarked series."""

import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("model", "hybrid", "segflow_hybrid.model:Hybrid")
    registry.add("candidate", "hybrid", "segflow_hybrid.candidate:HybridCandidate")
