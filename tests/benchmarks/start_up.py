"""How long warm commands take from the shell, as ratios to importing torch and pandas.

python tests/benchmarks/start_up.py [ROUNDS]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import segflow

YARDSTICK = ["-c", "import torch, pandas"]
COMMANDS = ["segment sine.csv --model sine", "--help", "segment --help"]


def seconds(arguments, folder):
    """On the processor (not on Windows), and on the clock."""
    before, began = os.times(), time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, check=True)
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system, time.perf_counter() - began


def main(rounds):
    (example,) = segflow.create("dataset", "sine:changes=2").examples("test", 1, 0)
    table = pd.DataFrame({"time": example.times, "y": example.values[:, 0]})
    runs = [YARDSTICK, *(["-m", "segflow", *command.split()] for command in COMMANDS)]
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "sine.csv", index=False)
        # Interleaved, so that other work slows all alike. The first round fills the caches.
        found = np.array([[seconds(run, folder) for run in runs] for _ in range(rounds + 1)])[1:]
    print("yardstick: {:.2f} s processor, {:.2f} s clock".format(*np.median(found[:, 0], axis=0)))
    for command, ratios in zip(COMMANDS, np.median(found / found[:, :1], axis=0)[1:], strict=True):
        print("{:.2f} processor, {:.2f} clock: segflow {}".format(*ratios, command))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 7)
