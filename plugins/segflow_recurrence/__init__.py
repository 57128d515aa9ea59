"""A base model for long recordings: a regime is where windows find their own kind."""

import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("model", "recurrence", "segflow_recurrence.model:Recurrence")
