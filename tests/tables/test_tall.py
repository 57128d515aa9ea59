"""Times spread over several columns, stacked series, and --where."""

import json

import numpy as np
import pandas as pd
import pytest

import segflow

MONTHS = pd.date_range("2015-01-01", periods=30, freq="MS")
QUARTERS = pd.date_range("2015-01-01", periods=30, freq="QS")
HOURS = pd.date_range("2015-12-31", periods=30, freq="h")
WEEKS = pd.date_range("2015-10-05", periods=30, freq="7D")
Y = np.random.default_rng(0).normal(size=30).round(2)
NAMED = MONTHS.strftime("%b")
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
FISCAL = MONTHS + pd.DateOffset(months=3)


@pytest.mark.parametrize(
    ("columns", "times"),
    [
        ({"Year": MONTHS.year, "Month": NAMED}, MONTHS),
        ({"Period": MONTHS.strftime("%B").str.upper(), "when": MONTHS.year}, MONTHS),
        ({"Jahr": MONTHS.year, "Monat": np.resize(GERMAN.split(), 30)}, MONTHS),
        ({"Year": MONTHS.year, "Kuu": np.resize(list("abcdefghijkl"), 30)}, MONTHS),
        ({"year": MONTHS.year, "period": MONTHS.strftime("M%m")}, MONTHS),
        ({"Year": np.where(MONTHS.month == 1, MONTHS.strftime("%Y"), ""), "Month": NAMED}, MONTHS),
        ({"Year": MONTHS.year, "Month": FISCAL.strftime("%b")}, FISCAL),
        ({"yr": QUARTERS.year, "qtr": QUARTERS.quarter}, QUARTERS),
        ({"Year": QUARTERS.year, "Quarter": [f"Q{x}" for x in QUARTERS.quarter]}, QUARTERS),
        ({"year": WEEKS.strftime("%G"), "week": WEEKS.strftime("%V")}, WEEKS),
        ({"year": WEEKS.year, "date": WEEKS.strftime("%d-%b")}, WEEKS),
        ({"year": HOURS.year, "date": HOURS.strftime("%d %b"), "time": HOURS.time}, HOURS),
        ({"YEAR": WEEKS.year, "DOY": WEEKS.day_of_year}, WEEKS),
        ({x: getattr(HOURS, x) for x in ("year", "month", "day", "hour")}, HOURS),
        ({x: getattr(HOURS, x) for x in ("year", "month", "day", "time")}, HOURS),
        ({"date": MONTHS, "year": MONTHS.year, "month": MONTHS.month}, MONTHS),
        ({"month": MONTHS.strftime("%Y%m")}, MONTHS),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else "",
)
def test_the_parts_of_a_time_are_joined_and_are_no_channels(read, columns, times):
    frame = pd.DataFrame(columns).assign(y=Y)
    (series,) = read(frame.to_csv(index=False)).series
    assert list(series.frame) == ["y"]
    assert series.frame.index.tz_localize(None).tolist() == times.tolist()
    found = segflow.segment(frame, scorer="l2").to_frame()
    assert list(found) == ["time", "segment", "y", "y_fit", "mode"]
    assert found["time"].dt.tz_localize(None).tolist() == times.tolist()


@pytest.mark.parametrize("day", ["2021-03-04", "3 Mar", np.repeat(WEEKS[:3], 10)], ids=len)
def test_the_day_of_a_recording_is_not_its_clock(read, day):
    frame = pd.DataFrame({"day": day, "Time (s)": np.arange(30) / 2, "y": Y})
    (series,) = read(frame.to_csv(index=False)).series
    assert series.frame["y"].to_dict() == dict(zip(frame["Time (s)"], Y, strict=True))


def test_years_with_footnotes_below_averages_of_decades(read):
    content = 'Year,y\n1923-19325,9\n1933-19425,9\n1941,1\n19428,2\n"19438,9",3\n1944,4\n1945*,5\n'
    table = read(content)
    assert table.series[0].frame["y"].to_dict() == {1941: 1, 1942: 2, 1943: 3, 1944: 4, 1945: 5}
    assert "skipped 2 row(s) that span several years" in table.summary


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2021-03-28 00:30 GMT", "2021-03-28 02:30 BST"),
        ("2021-03-14 01:30 CST", "2021-03-14 03:30 CDT"),
        ("03/14/2021 1:30 AM EST", "03/14/2021 3:30 AM EDT"),
        ("Sun Mar 28 01:30:00 CET 2021", "Sun Mar 28 03:30:00 CEST 2021"),
        ("2021-03-28 01:30 IST", "2021-03-28 02:30 IST"),
    ],
)
def test_zones_by_name(read, first, second):
    index = read(f"when,y\n{first},1\n{second},2\n").series[0].frame.index
    assert index[1] - index[0] == pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("when,y\n2021-03-28 00:30 GMT,1\n2021-03-28 02:30 IST,2\n", "IST is unknown"),
        ("when,y\n2021-03-28 22:00,1\n2021-03-28 23:00,2\n00:00,3\n", "Line 4: the time '00:00'"),
        (
            "year,month,day,y\n2021,2,28,1\n2021,2,30,2\n2021,3,1,2\n",
            "Line 3: the time '2021-2-30'",
        ),
    ],
)
def test_times_that_would_be_guesses_are_refused(read, content, message):
    with pytest.raises(segflow.SegflowError, match=message):
        read(content)


SITES = np.repeat(["Hill", "Mill", "Bay"], 10)
STACKED = pd.DataFrame({"site": SITES, "t": np.tile(np.arange(10), 3), "y": Y})


@pytest.mark.parametrize(
    "content",
    [
        pd.DataFrame({"place": SITES, "y": Y}).to_csv(index=False),
        pd.DataFrame({"place": SITES, "y": Y}).to_csv(),
        pd.DataFrame({"place": np.tile(SITES[::10], 10), "y": Y}).to_csv(index=False),
        pd.DataFrame({"place": np.where(np.arange(30) % 10, "", SITES), "y": Y}).to_csv(
            index=False
        ),
        pd.DataFrame({"station": np.repeat([4, 2, 9], 10), "y": Y}).to_csv(index=False),
        STACKED.assign(t=STACKED["t"] // 4).rename(columns={"site": "place"}).to_csv(index=False),
    ],
    ids=["blocks", "row numbers", "in turns", "labelled once", "numbered", "coarse times"],
)
def test_stacked_series_are_noticed_without_a_time(read, content):
    with pytest.raises(segflow.SegflowError, match=r"--series '(place|station)'"):
        read(content)
    assert len(read(content, series="none").series[0].frame) == 30


@pytest.mark.parametrize(
    "words", [NAMED, WEEKS[0] + pd.to_timedelta(range(30), "D"), np.where(Y > 0, "up", "down")]
)
def test_other_words_beside_one_series(read, words):
    words = words.strftime("%a") if isinstance(words, pd.DatetimeIndex) else words
    assert len(read(pd.DataFrame({"w": words, "y": Y}).to_csv(index=False)).series) == 1


def test_labels_that_look_alike_are_noted(read):
    content = STACKED.to_csv(index=False).replace("Hill", "HILL", 1)
    assert "took 'HILL' and 'Hill' for different series" in read(content, series="site").summary


def test_where_picks_series(read):
    content = STACKED.assign(code=np.repeat([7, 8, 9], 10)).to_csv(index=False)
    (mill,) = read(content, where=["code=8.0", "site=mill"]).series
    assert mill.frame.to_dict("list") == {"y": Y[10:20].tolist()}
    assert mill.table_rows.tolist() == list(range(10, 20))
    assert [x.label for x in read(content, where=["site=Bay", "site=Hill"]).series] == [
        "Hill",
        "Bay",
    ]
    with pytest.raises(segflow.SegflowError, match="No row meets every --where"):
        read(content, where=["code=7", "site=Mill"])


def test_an_empty_cell_takes_the_label_above_only_if_labels_are_given_once(read):
    for codes, rows in ((["A"] * 10 + [""] * 20, 10), (["A"] + [""] * 9 + ["B"] + [""] * 19, 10)):
        content = STACKED.assign(code=codes).to_csv(index=False)
        assert len(read(content, where=["code=A"]).series[0].frame) == rows


def test_the_command_picks_series_and_skips_empty_ones(cli, tmp_path, steps):
    frame = pd.DataFrame({"site": np.repeat(["a", "b", "c"], 130), "t": np.tile(range(130), 3)})
    frame.assign(y=np.r_[steps, np.nan * steps, steps[::-1]]).to_csv(
        tmp_path / "a.csv.gz", index=False
    )
    outcome = cli("segment", "a.csv.gz", "--series", "site", "--json", "--scorer", "l2")
    assert outcome.status == 0 and "skipped 1 series" in outcome.err
    found = json.loads(cli("segment", "a.csv.gz", "--where", "site=c", "--json").out)
    assert (found["changepoints"], found["table_rows"]) == ([40, 90], [300, 350])


@pytest.mark.parametrize(
    ("name", "flags", "answers"),
    [
        ("years-across.csv", [], [["1992"], ["2005"], [], ["2010"]]),
        ("stations-by-month.csv", ["--series", "Station"], [["2016-Sep"], ["2017-Aug"], []]),
        ("elapsed-hours.xlsx", [], [["40:00:00"]]),
        ("arrow-times.parquet", [], [["2022-03-02 06:00:00"]]),
        ("machine-states.csv", [], [["60"]]),
    ],
)
def test_the_example_files(cli, shared_data, name, flags, answers):
    lines = cli("segment", shared_data.parent / "files" / name, "--json", *flags).out.splitlines()
    assert [json.loads(line)["times"] for line in lines] == answers


SECONDS = pd.date_range("2015-12-31 23:50", periods=30, freq="40s")


@pytest.mark.parametrize(
    ("times", "parts"),
    [
        (MONTHS, "year month"),
        (QUARTERS, "year quarter"),
        (WEEKS, "year day_of_year"),
        (HOURS, "year month day hour"),
        (HOURS, "year day_of_year month day hour"),
        (SECONDS, "year month day hour minute second"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_parts_of_a_time_need_no_names(read, times, parts):
    frame = pd.DataFrame({part: getattr(times, part) for part in parts.split()})
    frame = frame.assign(decimal=times.year + times.day_of_year / 367, counts=1 + (Y > 0), y=Y)
    (series,) = read(frame.to_csv(index=False, header=False)).series
    assert series.frame.index.tolist() == times.tolist()
    np.testing.assert_array_equal(series.frame, frame[["counts", "y"]])


def test_small_counts_beside_years_are_no_months(read):
    frame = pd.DataFrame({"storms": np.arange(30) * 5 % 12 + 1, "y": Y}, range(1990, 2020))
    np.testing.assert_array_equal(read(frame.to_csv(header=False)).series[0].frame, frame)


def test_counters_and_identifiers_are_skipped_but_like_measurements_are_not(read):
    rows = np.arange(30)
    skipped = {"RECORD": (rows + 90) % 100, "Station ID": 77}
    kept = {"position": rows, "pressure": 1013, "counter": rows // 2, "y": Y}
    content = pd.DataFrame({"date": HOURS} | skipped | kept).to_csv(index=False)
    table = read(content)
    assert list(table.series[0].frame) == list(kept)
    assert "skipped column(s) 'RECORD', 'Station ID'" in table.summary
    assert list(read(content, columns=["RECORD"]).series[0].frame) == ["RECORD"]
    assert list(read(content, channels=6).series[0].frame) == [*skipped, *kept]


def test_a_total_is_no_series_unless_it_is_picked(read):
    totals = pd.DataFrame({"site": "Total", "t": range(10), "y": 9.5})
    tall = pd.concat([STACKED, totals]).to_csv(index=False)
    wide = pd.DataFrame(Y.reshape(3, 10), pd.Index(["Hill", "Mill", "Total"], name="site"))
    wide = wide.rename(columns=lambda n: 1990 + n).to_csv()
    for table in (read(tall, series="site"), read(wide)):
        assert "Total" not in [x.label for x in table.series] and "skipped 'Total'" in table.summary
    assert read(tall, where=["site=Total"]).series[0].frame["y"].tolist() == [9.5] * 10
    assert read(wide, where=["site=Total"]).series[0].frame["value"].tolist() == [*Y[20:]]


def test_a_day_may_end_at_24_00(read):
    rows = (f"2020-03-0{1 + n // 24} {n % 24 + 1:02d}:00,{y}" for n, y in enumerate(Y))
    frame = read("\n".join(["time,y", *rows])).series[0].frame
    assert frame.index.tolist() == pd.date_range("2020-03-01 01:00Z", periods=30, freq="h").tolist()


def test_local_parts_beside_times_with_an_offset_are_no_channels(read):
    times = pd.date_range("2019-01-01", periods=30, freq="h", tz="-07:00")
    frame = pd.DataFrame({"time": times, "Day": times.day, "Hour": times.hour, "y": Y})
    assert list(read(frame.to_csv(index=False)).series[0].frame) == ["y"]
