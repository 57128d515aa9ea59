"""What a single cell looks like: missing, a number, a date or text."""

import re
import unicodedata

MISSING = frozenset(
    {
        *("", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "none", "nil", "missing"),
        *("<na>", "nd", "n.d.", "-", "--", "---", "–", "—", ".", "..", "...", ":", "?", "\\n"),
        *("no data", "(na)", *("*" * length for length in range(1, 20))),
        *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
    }
)
# A length in characters that no number or date reaches. The patterns are slow on longer text.
TOO_LONG = 80
MAX_LISTED = 8
TOTALS = frozenset({"total", "totals", "grand total", "sum", "summe", "gesamt", "mean", "average"})
# A format is accepted if over this share of cells match, so a bad cell is reported by its line.
MAJORITY = 0.5
# The size of a sample that rules a reading out quickly, which is the outcome for most.
FIRST_ROWS = 30
CURRENCY = "$€£¥₹"
UNIT = rf"[%‰°µμ{CURRENCY}A-DF-Za-df-z][A-Za-z°µμ/%]{{0,7}}[23]?|[Ee][A-Za-z]{{1,6}}"
# What flags a number as estimated, provisional or the like: 5.2*, 51#, 3.1 (p), 4 Provisional.
MARKS = (
    r"(?: ?[*#†‡]| ?[(\[](?:[A-Za-z]+|\d)[)\]]| [eprEPR]"
    r"| +(?i:provisional|preliminary|estimated|revised))+"
)
# The years 1500 to 2199. A narrow range keeps counts and codes from being taken for years.
YEAR = r"(?:1[5-9]|2[01])\d\d"
_NUMBER = re.compile(
    rf"[(+-]?[{CURRENCY}]? ?[+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eEdD][+-]?\d+)?[)-]? ?(?:{UNIT})?"
    rf"(?:{MARKS})?|(?i:[+-]?inf(?:inity)?)|{YEAR} ?[(\[]\w+[)\]]"
)
_MONTH_STARTS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = rf"(?:{_MONTH_STARTS})[a-z]*\.?"
_MONTH_ENDINGS = "uary|ruary|ch|il|e|y|ust|t|tember|ober|ember"
DAY_THEN_MONTH = rf"(?i:\d{{1,2}}\.?[- /]?(?:{_MONTH_STARTS})(?:{_MONTH_ENDINGS})?\.?)"
CLOCK = r"-?(?:\d+ days?,? )?\d{1,5}:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[APap][Mm])?"
SEASON = re.compile(rf"{YEAR} ?[-/] ?{YEAR}")
# Rewrite rules for quarters and months as foreign statistical offices and accountants write them.
PERIOD_SPELLINGS = (
    (rf"^({YEAR})[- ]?(?:K|KW0|T)([1-4])$", r"\1Q\2"),
    (rf"^({YEAR})MM(\d\d)$", r"\1-\2"),
    *((rf"^({YEAR})[- ]{x}$", rf"\1Q{n}") for n, x in enumerate(("I", "II", "III", "IV"), start=1)),
    *(
        (rf"^{quarter}{year}$", rf"{century}\2Q\1")
        # Q101 may number a question, so a year after Q1 needs a separator before it.
        for quarter in (r"Q([1-4])[- '/]{1,2}", r"([1-4])Q[- '/]{0,2}")
        for year, century in ((r"(\d{4})", ""), (r"([0-6]\d)", "20"), (r"([7-9]\d)", "19"))
    ),
)
_DATE = re.compile(
    "".join(f"(?-i:{pattern})|" for pattern, _ in PERIOD_SPELLINGS)
    + rf"{SEASON.pattern}[\d,]{{0,8}}|\d{{4}}[- ]{_MONTH}|{DAY_THEN_MONTH}(?:,? \d\d?:.*)?|"
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}(?:[ T_,].*)?|\d{4}[-/]\d{1,2}|\d{1,2}[-/]\d{4}"
    r"|\d{1,2}[-/.] ?\d{1,2}[-/.] ?\d{2,4}(?:[ T,].*)?|\d{8}[T:]\d{4,6}.*"
    r"|\d{4}[- :]?[QMW]\d{1,2}|\d{4}[- ]?[HS][12]|Q[1-4][- ]?\d{4}|\d{4}年\d{1,2}月(?:\d{1,2}日)?"
    rf"|{CLOCK}|(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}(?:st|nd|rd|th|\.)?[- /]?)?"
    rf"{_MONTH}[- /,]*\d{{1,4}}(?:\D.*)?",
    re.IGNORECASE,
)


def tidy(cell: str) -> str:
    """Without padding, footnote marks, typographic minus signs, odd spaces or full-width forms."""
    if not cell.isascii():
        # Normalising would turn a superscript, whether footnote or power, into one more digit.
        cell = re.sub(r"(?<=\b10)(?=[⁰¹²³⁴-⁹])", "^", cell)
        cell = re.sub(r"(?<=\d) ?[⁰¹²³⁴-⁹][⁰¹²³⁴-⁹,⁾]{0,9} *$", "", cell)
        cell = unicodedata.normalize("NFKC", cell).replace("\u200b", "").replace("’", "'")
        cell = re.sub(r"[−–](?=[\d.,])", "-", cell)
    return cell.strip()


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING


def is_date(cell: str) -> bool:
    return len(cell) < TOO_LONG and _DATE.fullmatch(tidy(cell)) is not None


def is_data(cell: str) -> bool:
    """Whether it could be a number or a date, in any convention."""
    return is_date(cell) or (len(cell) < TOO_LONG and _NUMBER.fullmatch(tidy(cell)) is not None)


def is_total(cell: str) -> bool:
    return cell.strip(" :").lower() in TOTALS


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MAX_LISTED} more" if len(names) > MAX_LISTED else ""
    return ", ".join(map(repr, names[:MAX_LISTED])) + more
