"""How tables with time across the columns are read, over the ways that people save them.

python tests/benchmarks/wide_tables.py [FILES] [SEED]

Each file draws its headings, row names, values, gaps, trimmings and format at random. As many tall
tables with the same values show what is taken for wide by mistake.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from segflow import SegflowError
from segflow.tables import ReadOptions, read_table
from segflow.tables.table import LEAST_ACROSS


def years(rng, count):
    return rng.integers(1900, 1990) + np.arange(count)


def dates(step, layout):
    def headings(rng, count):
        start = pd.Timestamp("2018-01-01") + pd.Timedelta(days=int(rng.integers(700)))
        return pd.date_range(start, periods=count, freq=step).strftime(layout)

    return headings


def around(text, numbers=years):
    return lambda rng, count: [text.format(x) for x in numbers(rng, count)]


def counted(rng, count):
    return 1 + np.arange(count)


HEADINGS = {
    "years": years,
    "years, newest first": lambda rng, count: years(rng, count)[::-1],
    "uneven years": lambda rng, count: 1850 + np.cumsum(rng.integers(1, 6, count)),
    "censuses": lambda rng, count: 2020 - 5 * np.arange(count)[::-1],
    "fiscal years": lambda rng, count: [f"{x}/{(x + 1) % 100:02d}" for x in years(rng, count)],
    "quarters": lambda rng, count: pd.period_range("2001Q2", periods=count, freq="Q").astype(str),
    **{x: around(x) for x in ("X{}", "{0} [YR{0}]", "FY {}", "pop{}", "{} est.", "{}年")},
    **{x: around(x, counted) for x in ("Day {}", "wk{}", "{} h", "t={}", "Month {}")},
    **{x: dates("D", x) for x in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%d-%b")},
    **{x: dates("MS", x) for x in ("%Y-%m", "%b-%y", "%B %Y", "%YM%m", "%m/%Y", "%Y.%m")},
    "seconds": lambda rng, count: np.arange(count) / 2,
    "stamps": dates("h", "%Y-%m-%d %H:%M"),
    "weeks": dates("W", "%G-W%V"),
}


def words(count):
    return [f"Land {chr(65 + n % 26)}{chr(97 + n // 26)}" for n in range(count)]


NAMES = {
    "none": lambda count: {},
    "words": lambda count: {"Country": words(count)},
    "no heading": lambda count: {"": words(count)},
    "with commas": lambda count: {"Country": [f"{x}, Rep." for x in words(count)]},
    "codes too": lambda count: {"code": 7 * np.arange(count)[::-1] + 4, "name": words(count)},
    "a unit too": lambda count: {"Area": words(count), "Unit": ["%"] * count},
    "ids": lambda count: {"id": range(count)},
    "numbers": lambda count: {"FIPS": 1001 + 2 * np.arange(count)},
    "ages": lambda count: {"Age": [f"{5 * n}-{5 * n + 4}" for n in range(count)]},
    "numbered words": lambda count: {"Region": [f"Region {n}" for n in range(count)]},
}
VALUES = {
    "noise": lambda rng, shape: rng.normal(0, 1, shape).round(2),
    "counts": lambda rng, shape: rng.integers(0, 5, shape),
    "large": lambda rng, shape: rng.integers(190_000, 210_000, shape),
    "rising": lambda rng, shape: rng.integers(1, 9, shape).cumsum(1),
    "rising downwards": lambda rng, shape: rng.integers(1, 9, shape).cumsum(0),
    "like years": lambda rng, shape: rng.integers(1500, 2200, shape),
    "like rising years": lambda rng, shape: 1900 + rng.integers(1, 9, shape).cumsum(1),
}
TITLES = ("", "", "Table 1. Harvests\n\n", "Source,Office\nUpdated,2024-01-01\n")
FOOTERS = ("", "", "\nNote: 2020 is provisional\n")
TEXT_FORMS = ({"sep": ","}, {"sep": "\t"}, {"sep": ";", "decimal": ","}, {"sep": ",", "quoting": 1})
CHANNELS = ("x{}", "T{}", "Q{}", "{}0 cm", "M{:02d}", "{}")
CLOCKS = (
    lambda count: {},
    lambda count: {"date": pd.date_range("2020-01-01", periods=count)},
    lambda count: {"year": 1990 + np.arange(count)},
    lambda count: {"time": np.arange(count) / 2},
)


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def save(rng, frame, path, header=True):
    form = pick(rng, [*TEXT_FORMS * 3, "xlsx", "ods", "parquet"]) if header else TEXT_FORMS[0]
    with path.open("wb") as file:
        if form == "parquet":
            frame.rename(columns=str).to_parquet(file)
        elif form in ("xlsx", "ods"):
            engine = "odf" if form == "ods" else "openpyxl"
            frame.to_excel(file, index=False, engine=engine, startrow=pick(rng, (0, 3)))
        else:
            gap = pick(rng, ("", "..", "NA"))
            table = frame.to_csv(index=False, header=header, na_rep=gap, **form)
            title = pick(rng, TITLES).replace(",", form["sep"])
            file.write((title + table + pick(rng, FOOTERS)).encode(pick(rng, ("utf-8", "utf-16"))))


def wide_file(rng, path):
    """What the file is like, and the values of each series in it."""
    kinds = pick(rng, HEADINGS), pick(rng, NAMES), pick(rng, VALUES)
    shape = pick(rng, (1, 2, 5, 40)), pick(rng, (5, 8, 12, 30))
    frame = pd.DataFrame(VALUES[kinds[2]](rng, shape), columns=HEADINGS[kinds[0]](rng, shape[1]))
    if shape[1] > 8 and rng.random() < 0.4:
        frame = frame.mask(rng.random(shape) < 0.15)
    save(rng, pd.concat([pd.DataFrame(NAMES[kinds[1]](shape[0])), frame], axis=1), path)
    return kinds, [
        x[:, None] for x in frame.to_numpy(float) if np.isfinite(x).sum() >= LEAST_ACROSS
    ]


def tall_file(rng, path):
    kinds = pick(rng, CHANNELS), pick(rng, VALUES)
    shape = pick(rng, (12, 40)), pick(rng, (2, 3, 6, 14))
    names = [kinds[0].format(n + 1) for n in range(shape[1])]
    frame = pd.DataFrame(VALUES[kinds[1]](rng, shape), columns=names)
    clock = pd.DataFrame(pick(rng, CLOCKS)(shape[0]))
    save(rng, pd.concat([clock, frame], axis=1), path, header=rng.random() < 0.7)
    return kinds, frame


def outcome(path, is_right):
    try:
        table = read_table(str(path), ReadOptions())
    except SegflowError:
        return "refused"
    if is_right(table):
        return "right, but warned" if table.caveat else "right"
    return "warned" if table.caveat else "misread"


def wide_outcome(rng, path):
    kinds, rows = wide_file(rng, path)

    def is_right(table):
        found = [series.frame.to_numpy() for series in table.series]
        pairs = zip(found, rows, strict=False)
        return len(found) == len(rows) and all(np.array_equal(*x, equal_nan=True) for x in pairs)

    return outcome(path, is_right), kinds


def tall_outcome(rng, path):
    kinds, frame = tall_file(rng, path)
    # With no clock, a rising channel may serve as one, so only the rows are counted.
    return outcome(
        path, lambda x: len(x.series) == 1 and len(x.series[0].frame) == len(frame)
    ), kinds


def main(files=2000, seed=0):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        for name, run in (("wide", wide_outcome), ("tall", tall_outcome)):
            found = [run(np.random.default_rng([seed, n]), path) for n in range(files)]
            print(name, dict(Counter(result for result, _ in found)))
            for number, (result, kinds) in enumerate(found):
                if result == "misread":
                    print(f"  file {number}: {kinds}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
