"""The `supervised` model, which learns from recordings whose changes are marked."""

import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("model", "supervised", "segflow_supervised.model:Supervised")
