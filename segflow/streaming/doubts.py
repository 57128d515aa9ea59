"""A stream's warnings. Each kind is kept once, so they cannot pile up."""

from segflow.common.errors import SegflowError
from segflow.data.missing_codes import code_warnings
from segflow.streaming.guard import Guard
from segflow.streaming.review import Review

DEPENDENCE = (
    "The stream's prediction errors depend on each other, as in a recording of repeating patterns "
    "or noise that comes in bursts, so rows_per_false_alarm cannot be assured. While that lasts, "
    "alarms rest on the model alone and may come hundreds of rows late. Check them against the "
    "rows, or choose a model that fits."
)


def note_dependence(doubts: dict[str, str], guard: Guard) -> None:
    if not guard.has_independent_errors:
        doubts.setdefault("dependence", DEPENDENCE)


def note_misfit(doubts: dict[str, str], review: Review) -> None:
    if review.result.warnings:
        doubts.setdefault(
            "misfit",
            f"Of the stream's rows {review.first} to {review.end - 1}, which it counts from 0, the "
            f"model warned: {review.result.warnings[0]}",
        )


def note_codes(doubts: dict[str, str], review: Review) -> None:
    for text in code_warnings(review.trajectory):
        doubts.setdefault("codes", text)


def note_failure(doubts: dict[str, str], error: Exception, is_harmless: bool) -> None:
    """A model may refuse a short segment. That `is_harmless` unless an alarm waits on it."""
    if not (is_harmless and isinstance(error, SegflowError)):
        cause = error if isinstance(error, SegflowError) else f"{type(error).__name__}: {error}."
        doubts.setdefault(
            "failure",
            f"The model failed on the stream's rows, and no alarm can be raised while it does. "
            f"{cause} Try the same rows with segflow.segment.",
        )
