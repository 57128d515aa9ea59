"""The flags that say where the work runs."""

import argparse


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    workers = parser.add_mutually_exclusive_group()
    workers.add_argument("--jobs", type=int, default=1, metavar="N", help="local processes")
    workers.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler")
