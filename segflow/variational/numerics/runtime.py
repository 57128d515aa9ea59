"""Context managers that set torch's process-wide settings, and restore them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

# Pyro's handler stack, torch's generator and its default dtype belong to the process, so a thread
# holds this lock while it changes them.
_turn = threading.RLock()


@contextmanager
def single_thread() -> Iterator[None]:
    """The tensors here are small, so a thread pool costs more than it saves."""
    threads = torch.get_num_threads()
    if threads == 1:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def scoring_mode() -> Iterator[None]:
    """One thread and no gradients."""
    with _turn, single_thread(), torch.inference_mode():
        yield


@contextmanager
def seeded(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """Seed torch's global generator, which Pyro and `torch.nn` draw from, for this block only."""
    gpus = [device] if device is not None and device.type == "cuda" else []
    with _turn, torch.random.fork_rng(devices=gpus):
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            with torch.cuda.device(gpu):
                torch.cuda.manual_seed(seed)
        yield


@contextmanager
def unchecked_float64() -> Iterator[None]:
    """For users' distributions: no validation, and the float64 that finite differences need."""
    with _default_dtype(torch.float64), unchecked():
        yield


@contextmanager
def unchecked() -> Iterator[None]:
    """No validation of distributions, which would raise at a particle that blew up."""
    with _turn:
        checks = torch.distributions.Distribution._validate_args
        torch.distributions.Distribution.set_default_validate_args(False)
        try:
            yield
        finally:
            torch.distributions.Distribution.set_default_validate_args(checks)


@contextmanager
def torch_defaults() -> Iterator[None]:
    """For our own networks, however the caller has set torch up.

    Their batches and files hold float32, and weights made in inference mode can have no gradients.
    """
    with _default_dtype(torch.float32), torch.inference_mode(False):
        yield


@contextmanager
def _default_dtype(dtype: torch.dtype) -> Iterator[None]:
    with _turn:
        callers = torch.get_default_dtype()
        torch.set_default_dtype(dtype)
        try:
            yield
        finally:
            torch.set_default_dtype(callers)
