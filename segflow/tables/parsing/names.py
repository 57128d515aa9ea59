"""What a column's name, or a word in it, suggests."""

import re
import unicodedata

TIME_WORDS = frozenset(
    {"time", "times", "date", "datetime", "timestamp", "zeit", "datum", "fecha", "temps", "tiempo"}
)
WEAK_TIME_WORDS = frozenset(
    {
        *("t", "ts", "ds", "year", "years", "month", "week", "day", "days", "hour", "hours"),
        *("minute", "minutes", "second", "seconds", "sec", "epoch", "period", "quarter", "step"),
        *("elapsed", "frame", "jahr", "sample", "yr", "année", "año"),
    }
)
# Units and other words that may join a weak time word in the name of a time, as in "sample no".
CLOCK_QUALIFIERS = frozenset(
    {
        *("s", "ms", "us", "µs", "μs", "ns", "secs", "millis", "min", "mins", "h", "hr", "hrs"),
        *("d", "weeks", "months", "utc", "unix", "ad", "ce", "decimal", "start", "end"),
        *("number", "num", "no", "nr", "n", "index", "idx", "id"),
    }
)
# Words in the names of what a logger writes beside its measurements.
BOOKKEEPING_WORDS = frozenset(
    {
        *("record", "rec", "recnum", "rn", "seq", "sequence", "scan", "packet", "counter", "frame"),
        *("sample", "row", "line", "index", "idx", "id", "no", "nr", "num", "number", "unnamed"),
        *("serial", "sn", "station", "site", "logger", "device", "code", "version"),
        *("lat", "latitude", "lon", "long", "longitude", "elevation"),
    }
)
SERIES_NAME = re.compile(
    r"(?i)id|(series|subject|trajectory|patient|participant|station|site|store)([ _]?id)?|unique_id"
)
# As pandas, R and spreadsheets head their row numbers.
INDEX_NAME = re.compile(r"(?i)|unnamed: \d+|index|idx|level_0|row|no\.?|nr\.?|id|#")
WEEKDAY = re.compile(r"(?i)(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day|\.)?")
CALENDAR_PARTS = {
    "year": "year yr yyyy jahr année annee año ano anno jaar år rok год 年",
    "quarter": "quarter qtr quartal trimestre kwartaal",
    "month": "month mo mon mn mm monat mois mes mês mese maand месяц 月",
    "week": "week wk woche kw semaine semana",
    "day": "day dy dd doy tag jour día dia giorno dag день 日",
    "hour": "hour hr hh stunde heure",
    "minute": "minute",
    "second": "second",
}
# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(MONTHS, start=1)
    for name in names.split()
    for length in (3, 4, 5, None)
}
# How strongly a name says time: by a hint, by mentioning it, or by saying nothing else.
HINTS_AT_TIME, MENTIONS_TIME, ONLY_TIME = 1, 2, 3
# The most words in a name that hints at time. A longer one, like "days of rain", is a measurement.
MAX_HINT_WORDS = 2


def time_name_rank(name: str) -> int:
    """From 0, for a name with no sign of time, up to `ONLY_TIME`."""
    words = _words(name)
    if words == ["t"] and "t" in name:  # a capital T is as often a temperature
        return ONLY_TIME
    if words and set(words) <= TIME_WORDS | {"stamp"}:
        return ONLY_TIME
    if TIME_WORDS & set(words):
        return MENTIONS_TIME
    # "Day 3" names what was measured on that day.
    if 0 < len(words) <= MAX_HINT_WORDS and words[0] in WEAK_TIME_WORDS and not words[-1].isdigit():
        return HINTS_AT_TIME
    return 0


def names_a_clock(name: str) -> bool:
    """Stricter than a rank: "sample no" and "t_ms" count time, but "sample mass" is measured."""
    rank = time_name_rank(name)
    is_qualified = set(_words(name)) <= WEAK_TIME_WORDS | CLOCK_QUALIFIERS
    return rank > HINTS_AT_TIME or (rank == HINTS_AT_TIME and is_qualified)


def spells_out_time(name: str) -> bool:
    """As "Time (s)" does. A `t` may be a temperature."""
    return time_name_rank(name) == ONLY_TIME and _words(name) != ["t"]


def names_bookkeeping(name: str) -> bool:
    """By its last word: "sensor id" does, but "sample mass" is measured."""
    last = [word for word in _words(name) if not word.isdigit()][-1:]
    return BOOKKEEPING_WORDS.issuperset(last) and (bool(last) or name == "#")


def _words(name: str) -> list[str]:
    """In lower case, without a unit in brackets."""
    bare = re.sub(r"[(\[].*?[)\]]", "", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).lower()
    return re.findall(r"[^\W_]+", bare)


def calendar_part(name: str) -> str | None:
    """Such as "year", for a name that says nothing else."""
    word = name.lower().strip("# .")
    return next((part for part, words in CALENDAR_PARTS.items() if word in words.split()), None)


def month_number(word: str) -> int | None:
    plain = re.sub(r"[\u0300-\u036f.]", "", unicodedata.normalize("NFD", word.lower()))
    return _MONTH_NUMBERS.get(plain)
