"""Choosing where tensors live."""

import re
from typing import TYPE_CHECKING, Any

from segflow.common.errors import SegflowError

if TYPE_CHECKING:
    import torch


def check_device(device: Any) -> str:
    """Refuse a device that is unknown or absent. Imports torch only if CUDA is asked for."""
    name = str(device)
    if name in ("auto", "cpu"):
        return name
    match = re.fullmatch(r"cuda(?::(\d+))?", name)
    if match is None:
        raise SegflowError(f"Unknown device {name!r}. Use auto, cpu, cuda or cuda:N.")
    import torch

    if not torch.cuda.is_available() or int(match[1] or 0) >= torch.cuda.device_count():
        raise SegflowError(
            f"The device {name!r} is not available: PyTorch finds no such CUDA GPU. "
            "Use the device cpu or auto, or install a CUDA build of PyTorch."
        )
    return name


def resolve_device(device: Any) -> "torch.device":
    """The torch device for a name; "auto" is CUDA where present."""
    import torch

    name = check_device(device)
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    return torch.device(name)
