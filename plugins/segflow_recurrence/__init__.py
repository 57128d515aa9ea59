"""A base model for long recordings: a regime holds its own windows' nearest neighbours."""

import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("model", "recurrence", "segflow_recurrence.model:Recurrence")
