"""The trained models that come with segflow."""

import copy
from functools import cache
from importlib import resources

import segflow


def _load(name: str) -> segflow.BaseModel:
    """Reading takes as long as a short search. Copies share weights, which nothing alters."""
    return copy.copy(_read(name))


@cache
def _read(name: str) -> segflow.BaseModel:
    stored = resources.files("segflow_latent_ode") / "weights" / f"{name}.safetensors"
    with resources.as_file(stored) as path:
        return segflow.load_model(path)


def sine() -> segflow.BaseModel:
    """A Latent ODE trained on sine waves: one channel, amplitude up to 8, 2 to 4 rad per unit."""
    return _load("sine")


def lotka_volterra() -> segflow.BaseModel:
    """A Latent ODE trained on Lotka-Volterra dynamics: prey, then predators."""
    return _load("lotka-volterra")


def characters() -> segflow.BaseModel:
    """A Latent ODE trained on handwritten letters: x velocity, y velocity and pen force."""
    return _load("characters")
