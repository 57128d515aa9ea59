"""A trained model's configuration and weights, on one device."""

import copy
from dataclasses import dataclass

import torch

import segflow
from segflow_latent_ode.config import Config
from segflow_latent_ode.net.coefficients import Regressor
from segflow_latent_ode.net.network import Network


@dataclass(frozen=True)
class Trained:
    config: Config
    network: Network
    regressor: Regressor | None = None

    def on(self, device: torch.device) -> "Trained":
        """The same model on `device`. This one stays where it is."""
        own = self.network.device
        if own.type == device.type and device.index in (None, own.index):
            return self
        regressor = self.regressor and copy.deepcopy(self.regressor).to(device)
        return Trained(self.config, copy.deepcopy(self.network).to(device), regressor)


class LatentOdeBase(segflow.TrainableModel):
    """What the Latent ODE's scorers need of a model. `trained` is None until it is trained."""

    trained: Trained | None
