"""What a column's name suggests."""

import re

TIME_WORDS = frozenset(
    {"time", "times", "date", "datetime", "timestamp", "zeit", "datum", "fecha", "temps", "tiempo"}
)
WEAK_TIME_WORDS = frozenset(
    {
        *("t", "ts", "ds", "year", "years", "month", "week", "day", "days", "hour", "hours"),
        *("minute", "minutes", "second", "seconds", "sec", "epoch", "period", "quarter", "step"),
        *("elapsed", "frame", "jahr", "sample"),
    }
)
SERIES_NAMES = frozenset({"series", "series_id", "id", "subject", "trajectory", "unique_id"})
# How strongly a name says time: by a hint, by mentioning it, or by saying nothing else.
HINTS_AT_TIME, MENTIONS_TIME, ONLY_TIME = 1, 2, 3
# A longer name that starts with a weak word, such as "days of rain", is a measurement.
MAX_HINT_WORDS = 2


def time_name_rank(name: str) -> int:
    """From 0, for a name with no sign of time, up to `ONLY_TIME`."""
    bare = re.sub(r"[(\[].*?[)\]]", "", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).lower()
    words = re.findall(r"[^\W_]+", bare)
    if words == ["t"] and "t" in name:  # a capital T is as often a temperature
        return ONLY_TIME
    if words and set(words) <= TIME_WORDS | {"stamp"}:
        return ONLY_TIME
    if TIME_WORDS & set(words):
        return MENTIONS_TIME
    if words and words[0] in WEAK_TIME_WORDS and len(words) <= MAX_HINT_WORDS:
        return HINTS_AT_TIME
    return 0


def is_index_name(name: str) -> bool:
    """As pandas, R and spreadsheets head their row numbers."""
    return (
        re.fullmatch(r"(?i)|unnamed: \d+|index|idx|level_0|row|no\.?|nr\.?|id|#", name) is not None
    )
