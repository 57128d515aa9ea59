"""Tables whose columns are times, in the ways that people save them."""

import gzip
import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import segflow

YEARS = list(range(1990, 2002))
MONTHS = pd.date_range("2019-01-01", periods=12, freq="MS")
DAYS = pd.date_range("2020-01-22", periods=12)
EARLY = pd.date_range("2021-03-01", periods=12)
NAMES = ["North", "South", "West"]
VALUES = np.random.default_rng(0).integers(100, 900, (3, 12)) + 0.25
WIDE = pd.DataFrame(VALUES, pd.Index(NAMES, name="Region"), YEARS)
CSV = WIDE.to_csv()
BODY = CSV.partition("\n")[2]
FLAT = WIDE.reset_index()


def headed(headings):
    return WIDE.set_axis(list(headings), axis=1).to_csv()


def between(content, cell, heading=""):
    header, *rows = content.splitlines()
    lines = [header.replace(",", f",{heading},"), *(x.replace(",", f",{cell},") for x in rows)]
    return "\n".join(lines)


BY_YEAR = {
    "plain": CSV,
    "world bank": '"Data Source","WDI",\n\n"Last Updated Date","2024-06-28",\n\n'
    + WIDE.assign(**{"": None}).set_index([["GDP"] * 3], append=True).to_csv(quoting=1),
    "databank": headed(f"{x} [YR{x}]" for x in YEARS) + ",,\nData from database: WDI,,\n",
    "semicolons": WIDE.to_csv(sep=";", decimal=","),
    "utf-16 tabs": WIDE.to_csv(sep="\t").encode("utf-16"),
    "spaces": WIDE.to_csv(sep=" "),
    "r table": WIDE.to_csv(sep=" ", index_label=False, quoting=2),
    "r names": headed(f"X{x}" for x in YEARS),
    "fao": headed(f"Y{x}" for x in YEARS),
    "fao flags": pd.concat({"": WIDE, "F": WIDE.map(lambda _: "A")}, axis=1)
    .pipe(lambda x: x.set_axis([f"Y{year}{flag}" for flag, year in x], axis=1))
    .sort_index(axis=1)
    .to_csv(),
    "stata": headed(f"co2_{x}" for x in YEARS),
    "floats": headed(map(float, YEARS)),
    "fiscal": headed(f"{x}/{(x + 1) % 100:02d}" for x in YEARS),
    "seasons": headed(f"{x}-{x + 1}" for x in YEARS),
    "marked": headed([*YEARS[:-4], "1998¹", "1999*", "2000 (p)", "2001e"]),
    "no corner": CSV.removeprefix("Region"),
    "commented heading": "# " + CSV,
    "row numbers": FLAT.to_csv(),
    "columns reversed": FLAT.iloc[:, ::-1].to_csv(index=False),
    "newest first": WIDE.iloc[:, ::-1].to_csv(),
    "totals": WIDE.assign(Total=1.5, **{"Change 1990-2001": 2.5, "Notes": "a"}).to_csv(),
    "coordinates": FLAT.assign(Lat=[1.5, 2, 3]).set_index(["Region", "Lat"]).to_csv(),
    "a date of update": FLAT.assign(Updated=DAYS[:3]).set_index(["Region", "Updated"]).to_csv(),
    "flag columns": between(CSV, "p"),
    "eurostat": "unit,geo\\TIME_PERIOD\t"
    + " \t".join(map(str, YEARS))
    + "".join(f"\nT,{x}\t" + " p\t".join(map(str, y)) for x, y in zip(NAMES, VALUES, strict=True)),
    "units row": CSV.replace("\nNorth", "\n" + ",t" * 12 + "\nNorth"),
    "titles and footers": "Table 3,Harvests,1990 to 2001\n\n" + CSV + "\nSource: survey, 2002\n",
    "a section heading": CSV.replace("South", "Inland\nSouth"),
    "repeated heading": CSV.replace("South", CSV.partition("\n")[0] + "\nSouth"),
    "a unit per row": CSV.replace(".25", ".25%", 12),
    "transposed by pandas": WIDE.T.rename_axis("year").reset_index().T.to_csv(),
    "transposed, time last": WIDE.T.assign(year=YEARS).T.to_csv(header=False),
    "gzip": gzip.compress(CSV.encode()),
    "xlsx": partial(WIDE.to_excel, startrow=3, startcol=1),
    "ods": partial(WIDE.to_excel, engine="odf"),
    "parquet": WIDE.rename(columns=str).to_parquet,
}
QUARTERS = pd.date_range("2019-01-01", periods=12, freq="QS")
TWO_LINES = pd.MultiIndex.from_arrays([QUARTERS.year, [f"Q{x}" for x in QUARTERS.quarter]])
FORMS = {name: (content, YEARS) for name, content in BY_YEAR.items()} | {
    "iso dates": (headed(DAYS), DAYS),
    "dates early in a month": (headed(EARLY.date), EARLY),
    "us dates": (headed(f"{x.month}/{x.day}/20" for x in DAYS), DAYS),
    "r dates": (headed(DAYS.strftime("X%Y.%m.%d")), DAYS),
    "compact dates": (headed(DAYS.strftime("%Y%m%d")), DAYS),
    "excel dates": (WIDE.set_axis(DAYS, axis=1).to_excel, DAYS),
    "no year": (headed(DAYS.strftime("%d-%b")), DAYS - pd.Timestamp("2020")),
    "months": (headed(MONTHS.strftime("%YM%m")), MONTHS),
    "compact months": (headed(MONTHS.strftime("%Y%m")), MONTHS),
    "month names": (headed(MONTHS.strftime("%b-%y")), MONTHS),
    "year first": (headed(MONTHS.strftime("%Y %b").str.upper()), MONTHS),
    "sorted as text": (
        WIDE.set_axis(MONTHS.strftime("%b %Y"), axis=1).sort_index(axis=1).to_csv(),
        MONTHS,
    ),
    "quarters": (headed(f"{x.year} Q{x.quarter}" for x in QUARTERS), QUARTERS),
    **{
        spelling: (
            headed(spelling.format(x.year, x.quarter, x.year % 100) for x in QUARTERS),
            QUARTERS,
        )
        for spelling in ("{0}K{1}", "{0}-T{1}", "{0}KW0{1}", "{1}Q {0}", "{1}Q{2}", "Q{1} '{2}")
    },
    "roman": (
        headed(f"{x} {q}" for x in (2019, 2020, 2021) for q in ("I", "II", "III", "IV")),
        QUARTERS,
    ),
    "cbs": (headed(MONTHS.strftime("%YMM%m")), MONTHS),
    "april to march": (headed(np.roll(MONTHS.strftime("%b"), -3)), range(4, 16)),
    "over new year": (headed(f"Week {x % 52 + 1}" for x in range(45, 57)), range(46, 58)),
    "over a century": (headed(f"FY{x % 100:02d}" for x in range(95, 107)), range(95, 107)),
    "far into the past": (headed(range(-2000, 2500, 375)), range(-2000, 2500, 375)),
    "far into the future": (headed(range(2000, 2300, 25)), range(2000, 2300, 25)),
    "milliseconds": (headed(f"{x} ms" for x in range(0, 2400, 200)), range(0, 2400, 200)),
    "minutes, then hours": (
        headed([*(f"{x} min" for x in range(0, 50, 5)), "1 h", "1.5 h"]),
        [*range(0, 50, 5), 60, 90],
    ),
    "bea": (headed(f"{x.year}:Q{x.quarter}" for x in QUARTERS), QUARTERS),
    "german months": (headed(MONTHS.strftime("%b %Y")).replace("Oct", "Oktober"), MONTHS),
    "years over quarters": (WIDE.set_axis(TWO_LINES, axis=1).to_csv(), QUARTERS),
    "merged years": (WIDE.set_axis(TWO_LINES, axis=1).to_excel, QUARTERS),
    "one year over months": (",2019\n" + headed(MONTHS.strftime("%b")), MONTHS),
    "months alone": (headed(MONTHS.strftime("%B")), range(1, 13)),
    "clock times": (headed(f"{x}:00" for x in range(12)), pd.to_timedelta(range(12), "h")),
    "weeks": (headed(f"Week {x}" for x in range(12)), range(12)),
    "t": (headed(f"t{x}" for x in range(12)), range(12)),
    "minutes": (headed(f"{x * x} min" for x in range(12)), np.arange(12) ** 2),
    "numbers": (headed(np.arange(12) / 2), np.arange(12) / 2),
    "numbered by pandas": (headed(range(12)), range(12)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_row_is_a_series(read, form):
    content, times = FORMS[form]
    table = read(content)
    assert [series.label for series in table.series] == NAMES
    for series, values in zip(table.series, VALUES, strict=True):
        frame = series.frame.sort_index()
        frame = frame.tz_localize(None) if getattr(frame.index, "tz", None) else frame
        assert frame.index.tolist() == list(times)
        np.testing.assert_array_equal(frame, values[:, None])


TALL = pd.DataFrame(VALUES.T.repeat(3, axis=1)[:, :9], DAYS.rename("date"))


@pytest.mark.parametrize(
    "content",
    [
        TALL.set_axis(YEARS[:9], axis=1).to_csv(),
        TALL.set_axis(range(400, 490, 10), axis=1).assign(site="a").to_csv(),
        TALL.set_axis([f"sales_{x}" for x in YEARS[:9]], axis=1).to_csv(),
        TALL.set_axis([f"Sensor {x}" for x in YEARS[:9]], axis=1).to_csv(index=False),
        TALL.set_axis([f"t{x}" for x in range(9)], axis=1).to_csv(index=False),
        TALL.set_axis(list("abcdefghijkl")).to_csv(),
        TALL.to_csv(index=False),
        TALL.set_axis(range(1, 10), axis=1).to_csv(index=False),
        TALL.astype(int).to_csv(index=False),
        pd.DataFrame(np.sort(1500 + TALL // 2).astype(int), MONTHS.strftime("%b")).to_csv(
            header=False
        ),
        TALL.assign(start=DAYS, end=DAYS + pd.Timedelta("1D")).to_csv(),
        pd.DataFrame(np.sort(1500 + TALL // 2)).astype(int).to_csv(index=False, header=False),
        pd.DataFrame(np.sort(1500 + TALL // 2), np.arange(12) / 2).astype(int).to_csv(header=False),
        pd.DataFrame(np.arange(108).reshape(12, 9) ** 2 % 97).to_csv(index=False, header=False),
    ],
    ids=lambda content: content[:24],
)
def test_tall_tables_that_look_alike_stay_tall(read, content):
    (series,) = read(content).series
    assert series.frame.shape == (12, 9)


@pytest.mark.parametrize("content", [BODY, headed(f"V{x}" for x in range(12))])
def test_with_no_times_in_the_heading_a_flag_is_offered(read, content):
    assert "--time across" in read(content).caveat
    table = read(content, time="across")
    assert [series.label for series in table.series] == NAMES
    np.testing.assert_array_equal(table.series[1].frame["value"], VALUES[1])


DAY_NAMES = [f"Day {x}" for x in range(1, 13)]
UNEVEN = pd.DataFrame(1900 + np.random.default_rng(1).integers(1, 6, (30, 6)).cumsum(1))


@pytest.mark.parametrize(
    "content",
    [
        WIDE.set_axis(DAY_NAMES, axis=1).to_csv(index=False),
        WIDE.set_axis([f"{x} h" for x in range(12)], axis=1).to_csv(index=False),
        WIDE.set_axis(np.arange(12) / 2, axis=1).to_csv(index=False),
        WIDE.set_axis(np.arange(12) ** 2, axis=1).to_csv(index=False),
        WIDE.set_axis(range(1, 13), axis=1).to_csv(index=False),
        WIDE.add_prefix("pop").set_axis(pd.Index([11, 13, 17], name="FIPS")).to_csv(),
        "Table 1\n" + UNEVEN.to_csv(index=False, header=False),
    ],
    ids=[
        "days",
        "hours",
        "even numbers",
        "rising numbers",
        "from 1",
        "numbered rows",
        "values like years",
    ],
)
def test_a_table_that_may_run_either_way_is_doubted_until_a_flag_settles_it(read, content):
    assert "looks like times" in read(content).caveat
    assert read(content, time="none").caveat is None
    across = read(content, time="across")
    assert across.caveat is None and len(across.series) in (3, 29)


def test_a_column_that_passes_for_row_numbers_counts_in_the_top_row(read):
    assert "'0.0' to '2.0'" in read("0.0,0.5,1.0,1.5,2.0\n2,3,1,3,1\n4,4,0,0,1\n").caveat


def test_a_sure_time_column_leaves_no_doubt(read):
    assert read(TALL.set_axis(DAY_NAMES[:9], axis=1).to_csv()).caveat is None


@pytest.mark.parametrize("prefix", ["", "T", "Sample "])
def test_numbered_channels_leave_no_doubt(read, prefix):
    assert read(TALL.add_prefix(prefix).to_csv(index=False)).caveat is None


def test_the_command_and_its_json_carry_the_doubt(cli, tmp_path):
    pd.DataFrame(VALUES.repeat(9, axis=0), columns=DAY_NAMES).to_csv(tmp_path / "a.csv")
    outcome = cli("segment", "a.csv", "--json", "--scorer", "l2")
    (warning,) = json.loads(outcome.out)["warnings"]
    assert "'Day 1' to 'Day 12'" in warning and f"warning: a.csv: {warning}" in outcome.err


def test_a_named_time_column_runs_down(read):
    assert read(CSV, time="none").series[0].frame.shape == (3, 12)
    assert len(read(CSV.replace("Region", "Year"), time="year").series) == 3


def test_series_with_too_few_values_get_one_note(read):
    table = read(CSV + "East" + "," * 12 + "\nIsle,..,1,2" + ",.." * 9 + "\n")
    assert [series.label for series in table.series] == NAMES
    assert "skipped 2 series with under 4 values: 'East', 'Isle'" in table.summary


def test_numbers_that_are_under_no_time_get_a_note(read):
    content = headed(["Baseline", *(f"Week {x}" for x in range(11))])
    assert "took no values from column(s) 'Baseline'" in read(content).summary


def test_a_series_may_start_like_a_comment(read):
    assert read(CSV.replace("South", "% of GDP")).series[1].label == "% of GDP"


def test_shortened_numbers(read):
    (series,) = read("country,1990,1991,1992,1993\nChile,950,1.2k,3.5M,1B\n").series
    assert series.frame["value"].tolist() == [950, 1200, 3.5e6, 1e9]


INDICATORS = pd.concat({"gdp": WIDE, "rain": -WIDE}, names=["Indicator"]).swaplevel().sort_index()


@pytest.mark.parametrize(
    "content", [INDICATORS.to_csv(), INDICATORS.to_excel], ids=["csv", "merged"]
)
def test_rows_are_picked_and_grouped(read, content):
    labels = [x.label for x in read(content, where=["indicator=Rain"]).series]
    assert labels == [f"{name}, rain" for name in NAMES]
    (south,) = read(content, series="Region", where=["Region=South"]).series
    assert south.label == "South" and list(south.frame) == ["gdp", "rain"]
    west = read(content, series="Region", inputs=["rain"]).series[2]
    assert list(west.frame) == ["gdp"] and west.inputs["rain"].tolist() == (-VALUES[2]).tolist()


def test_rows_as_channels_and_inputs(read):
    assert list(read(CSV, series="none").series[0].frame) == NAMES
    assert list(read(CSV, columns=["west", "North"]).series[0].frame) == ["West", "North"]
    north, south = read(CSV, inputs=["West"]).series
    assert north.inputs["West"].tolist() == south.inputs["West"].tolist() == VALUES[2].tolist()


VARIABLES = pd.concat({"gdp": WIDE, "rain": -WIDE}, axis=1)


@pytest.mark.parametrize(
    "content",
    [
        VARIABLES.set_axis([f"{a}_{b}" for a, b in VARIABLES], axis=1).to_csv(),
        VARIABLES.set_axis([f"{b} {a}" for a, b in VARIABLES], axis=1).to_csv(),
        VARIABLES.to_csv(),
        VARIABLES.to_excel,
        VARIABLES.swaplevel(axis=1).sort_index(axis=1).to_excel,
    ],
    ids=["prefixes", "suffixes", "two lines", "merged", "years on top"],
)
def test_several_variables_are_channels(read, content):
    south = read(content, where=["Region=South"]).series[0]
    assert list(south.frame) == ["gdp", "rain"] and south.frame.index.tolist() == YEARS
    np.testing.assert_array_equal(south.frame, np.c_[VALUES[1], -VALUES[1]])


CALENDAR = pd.DataFrame(VALUES, pd.Index([2019, 2020, 2021], name="Year"), MONTHS.strftime("%b"))


@pytest.mark.parametrize(
    ("content", "start", "step"),
    [
        (
            CALENDAR.assign(Annual=1.5, Note=["dry", "", "wet"]).to_csv() + "Mean" + ",1" * 13,
            "2019-01",
            "MS",
        ),
        (CALENDAR[::-1].to_csv(), "2019-01", "MS"),
        (CALENDAR.reset_index().iloc[:, ::-1].to_csv(index=False), "2019-01", "MS"),
        (CALENDAR.set_axis(range(1, 13), axis=1).to_csv(), "2019-01", "MS"),
        (CALENDAR.T.to_csv(), "2019-01", "MS"),
        (CALENDAR.set_axis(np.roll(CALENDAR.columns, -3), axis=1).to_csv(), "2019-04", "MS"),
        (CALENDAR.set_axis(np.roll(range(1, 13), -3), axis=1).to_csv(), "2019-04", "MS"),
        (
            pd.DataFrame(VALUES, DAYS[:3], [f"{2 * x}:00" for x in range(12)]).to_csv(),
            DAYS[0],
            "2h",
        ),
    ],
    ids=[
        "years down",
        "newest first",
        "reversed",
        "numbered",
        "years across",
        "april to march",
        "4 to 3",
        "days by hours",
    ],
)
def test_a_calendar_is_one_series(read, content, start, step):
    (series,) = read(content).series
    assert series.frame.index.tolist() == pd.date_range(start, periods=36, freq=step).tolist()
    np.testing.assert_array_equal(series.frame["value"], VALUES.ravel())


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CSV + "\n" + headed(range(2002, 2014)), {}, "Line 6 heads a second table"),
        (headed(YEARS[:6] * 2), {}, "'1990' comes twice"),
        (CSV.replace(str(VALUES[1, 2]), "1O3"), {}, "Line 3: '1O3' in column '1992'"),
        (CSV + "East,5" + ",secret" * 11, {}, "Line 5: 'secret'"),
        (CSV.replace("South,", "South,1,"), {}, "Line 3 has 14 cells"),
        (WIDE.iloc[:, :3].to_csv(), {}, "None of its 3 series has 4 values"),
        (headed(f"{x}/1/2020" for x in range(1, 13)), {}, "--date-order"),
        (CSV, {"where": ["Region=Nort"]}, "Did you mean 'North'"),
        (CSV, {"where": ["North"]}, "COL=VALUE"),
        (CSV, {"columns": ["1990"]}, "--columns names rows"),
        (CSV, {"segment": "Region"}, "no column can mark segments"),
    ],
    ids=lambda value: value[-12:] if isinstance(value, str) else "",
)
def test_what_cannot_be_settled_is_refused(read, content, options, message):
    with pytest.raises(segflow.SegflowError, match=message):
        read(content, **options)


def test_the_command_reports_each_row(cli, tmp_path, steps):
    frame = pd.DataFrame([steps, np.nan * steps, steps[::-1]], NAMES, range(1890, 2020))
    frame.to_csv(tmp_path / "wide.csv")
    outcome = cli("segment", "wide.csv", "--json", "--model", "trend")
    found = [(x["series"], x["times"]) for x in map(json.loads, outcome.out.splitlines())]
    assert found == [("North", ["1930", "1980"]), ("West", ["1930", "1980"])]
    assert outcome.status == 0 and "skipped 1 series" in outcome.err
