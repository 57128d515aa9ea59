"""Base models with closed-form evidence, which need no training."""

import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("model", "auto", "segflow_bayes.auto.model:Auto")
    registry.add("model", "trend", "segflow_bayes.trend:Trend")
    registry.add("model", "gp", "segflow_bayes.gp:GaussianProcess")
