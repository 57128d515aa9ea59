"""Comparative studies: every method on every dataset, cached and resumable."""

from segflow.study.reporting.results import Results, load_results
from segflow.study.runner import run_study

__all__ = ["Results", "load_results", "run_study"]
