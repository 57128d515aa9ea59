"""Exact searches by dynamic programming."""

import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("searcher", "pelt", "segflow_search.pelt:Pelt")
    registry.add(
        "searcher", "optimal-partitioning", "segflow_search.partitioning:OptimalPartitioning"
    )
