"""`segflow study`."""

import argparse
from pathlib import Path

from segflow.cli.output import note, show
from segflow.cli.worker_arguments import add_worker_arguments
from segflow.common.errors import SegflowError
from segflow.common.escaping import aligned


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE.toml", help="the study")
    add("--out", metavar="DIR", help="the folder for results, report and cache")
    add_worker_arguments(parser)
    add("--quick", action="store_true", help="apply the file's [quick] settings")
    add("--dry-run", action="store_true", help="validate the file and list the work")


def run(arguments: argparse.Namespace) -> int:
    # Here, so that --help need not wait for them.
    from segflow.study import run_study
    from segflow.study.cache import Cache
    from segflow.study.plan import describe_work
    from segflow.study.study import read_study

    if arguments.dry_run:
        cache = Cache(Path(arguments.out or ".") / "cache")
        rows = describe_work(read_study(arguments.file, arguments.quick), cache)
        total, left = (sum(int(row[column]) for row in rows[1:]) for column in (-2, -1))
        print(f"{aligned(rows)}\n\n{total} cases, {left} to run")
        return 0
    if arguments.out is None:
        raise SegflowError("Name a folder for the results with --out DIR.")
    where = {"jobs": arguments.jobs, "scheduler": arguments.scheduler}
    results = run_study(arguments.file, arguments.out, quick=arguments.quick, **where)
    show(results.summary())
    for (method, error), rows in results.failures.groupby(["method", "error"], sort=False):
        note(f"error: {method} failed on {len(rows)} case(s): {error}")
    note(f"Wrote results.csv and report.html to {arguments.out}")
    return int(len(results.failures) > 0)
