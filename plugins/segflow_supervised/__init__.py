"""The models `supervised` and `tuned`, which learn from recordings whose changes are marked."""

import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("model", "supervised", "segflow_supervised.model:Supervised")
    registry.add("model", "tuned", "segflow_supervised.tuned.model:Tuned")
