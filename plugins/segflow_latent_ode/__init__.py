"""The Latent ODE base model, its two scorers and the shipped weights."""

import segflow


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("model", "latent-ode", "segflow_latent_ode.model:LatentOde")
    registry.add("model", "sine", "segflow_latent_ode.shipped:sine")
    registry.add("model", "lotka-volterra", "segflow_latent_ode.shipped:lotka_volterra")
    registry.add("model", "characters", "segflow_latent_ode.shipped:characters")
    registry.add("scorer", "importance", "segflow_latent_ode.scoring.scorers:ImportanceScorer")
    registry.add("scorer", "importance-direct", "segflow_latent_ode.scoring.scorers:DirectScorer")
    registry.add("baseline", "latent-ode-whole", "segflow_latent_ode.baselines:Whole")
    registry.add("baseline", "latent-ode-indicator", "segflow_latent_ode.baselines:Indicator")
