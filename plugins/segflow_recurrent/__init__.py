"""The paper's neural baselines that do not segment by evidence."""

import segflow

BASELINES = {
    "gru": "autoregressive:Gru",
    "gru-dt": "autoregressive:GruDt",
    "gru-ode": "autoregressive:GruOde",
    "neural-ode": "neural_ode:NeuralOde",
    "neural-event-ode": "event_ode:NeuralEventOde",
}


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    for name, target in BASELINES.items():
        registry.add("baseline", name, f"segflow_recurrent.{target}")
