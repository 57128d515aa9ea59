"""How far a block of work raises the process's resident memory. Linux with glibc only."""

import ctypes
import re
from contextlib import suppress
from pathlib import Path


class PeakMemory:
    """`megabytes` stays None where the system cannot tell."""

    def __init__(self) -> None:
        self.megabytes: float | None = None
        self._before: float | None = None

    def __enter__(self) -> None:
        with suppress(OSError, AttributeError):
            # Return freed memory to the system first, or its reuse would not count in the peak.
            ctypes.CDLL("libc.so.6").malloc_trim(0)
            Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
            self._before = _high_water_mark()

    def __exit__(self, *details: object) -> None:
        if self._before is not None:
            self.megabytes = _high_water_mark() - self._before


def _high_water_mark() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
