"""Reported intervals beside Pyro's NUTS, on an epidemic whose susceptibles are unknown.

Only their product with the contact rate shows, so the posterior is a long bent ridge.
Run `python tests/benchmarks/posteriors.py RUNS`.
"""

import sys

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from equations import PEOPLE, seir, simulate
from pyro.infer import MCMC, NUTS

import segflow
from segflow.variational import Windows
from segflow_known_ode import KnownOde

DAYS = 25
MODEL = KnownOde(
    seir,
    parameters={"beta": dist.LogNormal(-1.5, 0.6)},
    start={
        "S": dist.Uniform(0.2 * PEOPLE, PEOPLE),
        "E": dist.LogNormal(7.0, 1.5),
        "I": dist.LogNormal(7.0, 1.5),
    },
    observe=lambda state, parameters: dist.Poisson(state[1] / 5),
    step=1.0,
    horizon=40.0,
)


def by_nuts(trajectory):
    """On the same log joint, whose gradient comes from finite differences."""
    scores = MODEL.scorer().prepare(trajectory)
    segment = np.array([0]), np.array([DAYS])
    target = scores.target(Windows.forwards(*segment))

    def potential(values):
        latent = values["latent"]
        value, gradient, _ = target.linearise(latent.detach()[None])
        return -(value[0] + gradient[0].nan_to_num() @ (latent - latent.detach()))

    start = {"latent": scores.posteriors(*segment)[0].mode.clone()}
    kernel = NUTS(potential_fn=potential, full_mass=True, target_accept_prob=0.9, max_tree_depth=7)
    chain = MCMC(kernel, 700, 300, start, disable_progbar=True)
    chain.run()
    effective = float(chain.diagnostics()["latent"]["n_eff"].min())
    return scores.family.parameters(chain.get_samples()["latent"]), effective


if __name__ == "__main__":
    times = np.arange(float(DAYS))
    for seed in range(int(sys.argv[1])):
        pyro.set_rng_seed(seed)
        means = simulate(seir, [0.8 * PEOPLE, 900, 900], times, [], [[0.3]])[:, 1] / 5
        trajectory = segflow.Trajectory(times, np.random.default_rng(seed).poisson(means))
        result = segflow.segment(trajectory, model=MODEL, searcher="pelt:changes=0")
        reference, effective = by_nuts(trajectory)
        print(f"seed {seed}: NUTS has {effective:.0f} effective samples", *result.warnings)
        for name, found in result.segments[0].parameters.items():
            ends = reference[name].quantile(torch.tensor([0.05, 0.95], dtype=torch.float64))
            print(
                f"  {name}: {found.low:.3g} to {found.high:.3g};",
                f"NUTS {ends[0]:.3g} to {ends[1]:.3g}",
            )
