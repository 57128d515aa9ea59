"""`report.html`: one page with no scripts and no outside files."""

import base64
import io
from importlib import resources
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from segflow.common.files import atomic_write
from segflow.common.fonts import cover_characters
from segflow.study.reporting import charts
from segflow.study.reporting.results import Results
from segflow.study.reporting.summary import summary_tables

MAX_FAILURES = 50


def write_report(results: Results, folder: Path, lookup: charts.Lookup) -> None:
    sections = []
    for dataset, rows in results.frame.groupby("dataset", sort=False):
        overview = [("Accuracy against time", x) for x in charts.accuracy_against_time(rows)]
        overview += charts.sweep_curves(rows, results.record["methods"])
        sections.append(
            {
                "dataset": dataset,
                "tables": list(summary_tables(rows, results.record)),
                "charts": [(title, _encode(figure)) for title, figure in overview],
                "cases": [
                    (method, _encode(figure))
                    for method, own in rows.groupby("method", sort=False)
                    for figure in charts.typical_and_worst(own, lookup)
                ],
            }
        )
    template = (resources.files("segflow.study.reporting") / "report.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        record=results.record,
        cases=len(results.frame),
        failed=len(results.failures),
        failures=results.failures.head(MAX_FAILURES).to_dict("records"),
        sections=sections,
    )
    with atomic_write(folder / "report.html") as scratch:
        scratch.write_text(page, encoding="utf-8")


def _encode(figure: Figure) -> str:
    buffer = io.BytesIO()
    cover_characters(figure)
    figure.savefig(buffer, format="png", dpi=100)
    return base64.b64encode(buffer.getvalue()).decode()
