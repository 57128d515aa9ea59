"""Progress bars that show on a terminal and stay quiet in a pipe."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any


class _Silent:
    n = 0

    def update(self, amount: float = 1) -> None: ...

    def set_postfix_str(self, text: str, refresh: bool = True) -> None: ...


def progress_bar(label: str, total: float | None, **options: Any) -> AbstractContextManager[Any]:
    """A tqdm bar on standard error, shown once the work has lasted a second."""
    if sys.stderr is None or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        return nullcontext(_Silent())
    from tqdm import tqdm

    return tqdm(desc=label, total=total, delay=1.0, leave=False, **options)
