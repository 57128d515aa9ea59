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


def time_name_rank(name: str) -> int:
    """3 if the name says time and nothing else, 2 if it mentions time, 1 for a hint, else 0."""
    bare = re.sub(r"[(\[].*?[)\]]", "", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).lower()
    words = re.findall(r"[^\W_]+", bare)
    if words == ["t"] and "t" in name:  # a capital T is as often a temperature
        return 3
    if words and set(words) <= TIME_WORDS | {"stamp"}:
        return 3
    if TIME_WORDS & set(words):
        return 2
    return int(bool(words) and words[0] in WEAK_TIME_WORDS and len(words) <= 2)


def is_index_name(name: str) -> bool:
    """As pandas, R and spreadsheets head their row numbers."""
    return (
        re.fullmatch(r"(?i)|unnamed: \d+|index|idx|level_0|row|no\.?|nr\.?|id|#", name) is not None
    )
