import io

import numpy as np
import pandas as pd
import pytest

import segflow
from segflow.tables import ReadOptions, read_table
from segflow.tables.formats import source

DAYS = pd.to_datetime(["2021-03-11", "2021-03-12", "2021-03-13", "2021-03-14"], utc=True)
VALUES = [1234.5, -2.25, np.nan, 40.0]
PLAIN = "date,flow\n2021-03-11,1234.5\n2021-03-12,-2.25\n2021-03-13,\n2021-03-14,40\n"
GERMAN = "Datum;Größe\n11.03.2021;1.234,5\n12.03.2021;-2,25\n13.03.2021;#NV\n14.03.2021;40\n"


def saved(writer, *arguments, **options):
    writer(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


FRAME = pd.DataFrame({"date": DAYS.tz_localize(None), "flow": VALUES})
FORMS = {
    "plain": PLAIN,
    "bom and crlf": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": PLAIN.replace("\n", "\r"),
    "utf-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "german": GERMAN.encode("cp1252"),
    "declared delimiter": "sep=|\n" + PLAIN.replace(",", "|"),
    "whitespace": PLAIN.replace("13,", "13,NA").replace(",", "   "),
    "no header": PLAIN.partition("\n")[2],
    "titles": "River survey 2021\nStation,12\n\n# note, with commas\n" + PLAIN,
    "units row": PLAIN.replace("flow\n", "flow\n,(m3/s)\n"),
    "footers": PLAIN + "Total,1272.25\n\nSource: agency, 2021\n",
    "empty rows": PLAIN.replace("2021-03-12", ",\n\n2021-03-12"),
    "repeated header": PLAIN.replace("2021-03-13", "date,flow\n2021-03-13"),
    "pandas index": FRAME.to_csv(),
    "thousands": PLAIN.replace("1234.5", '"1,234.5"').replace("-2.25", "(2.25)"),
    "units in cells": PLAIN.replace("5\n", "5 kg\n").replace("40", "40 kg").replace(",-", ",−"),
    "month first": FRAME.to_csv(index=False, date_format="%m/%d/%y"),
    "day first": FRAME.to_csv(index=False, date_format="%d/%m/%Y %H:%M"),
    "month names": FRAME.to_csv(index=False, date_format="%b %d, %Y"),
    "compact dates": FRAME.to_csv(index=False, date_format="%Y%m%d"),
    "offsets": FRAME.to_csv(index=False, date_format="%Y-%m-%dT02:00+02:00"),
    "date and clock": PLAIN.replace("date,", "date,time,")
    .replace(",", ",00:00,")
    .replace(",00:00,time,00:00", ",time"),
    "year month day": PLAIN.replace("date", "year,month,day").replace("-03-", ",3,"),
    "xlsx": saved(FRAME.to_excel, startrow=2, startcol=1, index=False),
    "parquet": saved(FRAME.set_index("date").tz_localize("UTC").to_parquet),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_same_series(read, form):
    (series,) = read(FORMS[form]).series
    assert pd.to_datetime(series.frame.index, utc=True).tolist() == DAYS.tolist()
    np.testing.assert_array_equal(series.frame.to_numpy(), np.c_[VALUES])


@pytest.mark.parametrize(
    ("content", "times", "values"),
    [
        ("3.5\n  \n1.5\n2.5\n", [0, 1, 2], [[3.5], [1.5], [2.5]]),
        ("level\n3,5\n1,5\n2,5\n", [0, 1, 2], [[3.5], [1.5], [2.5]]),
        ('y\n3\n""\n2\n', [0, 1, 2], [[3], [np.nan], [2]]),
        ("x,y\n3,1\n,\n1,5\n2,2\n", [0, 1, 2, 3], [[3, 1], [np.nan] * 2, [1, 5], [2, 2]]),
        ("# t y\n0.5 3\n0.7 1\n1.9 2\n", [0.5, 0.7, 1.9], [[3], [1], [2]]),
        ("y,Time (s)\n3,2\n1,0\n2,1\n", [2, 0, 1], [[3], [1], [2]]),
        ("t,y\n1,3\n,\n  \n2,1\n", [1, 2], [[3], [1]]),
        ("t,y\n1,3\n1,1\n2,2\n", [1, 1, 2], [[3], [1], [2]]),
        (",0\n0,3.5\n1,1.5\n2,2.5\n", [0, 1, 2], [[3.5], [1.5], [2.5]]),
        ('"t" "y"\n"1" 5 3\n"2" 6 1\n"3" 8 2\n', [5, 6, 8], [[3], [1], [2]]),
        ("0,5 3,5\n0,7 1\n1,9 2,25\n", [0.5, 0.7, 1.9], [[3.5], [1], [2.25]]),
        (saved(np.save, np.array([[3.0, 1], [1, 5], [2, 2]])), [0, 1, 2], [[3, 1], [1, 5], [2, 2]]),
    ],
)
def test_numeric_tables(read, content, times, values):
    (series,) = read(content).series
    assert series.frame.index.tolist() == times
    np.testing.assert_array_equal(series.frame.to_numpy(), values)


@pytest.mark.parametrize(
    ("cells", "gap"),
    [
        (["2020-01", "2020-02"], "31D"),
        (["2020Q1", "2020Q2"], "91D"),
        (["Jan-20", "Feb-20"], "31D"),
        (["2020-W52", "2020-W53"], "7D"),
        (["23:59:58", "00:00:01"], "3s"),
        (["20160101:2310", "20160102:0010"], "1h"),
        (["11:30 AM", "1:00 PM"], "90min"),
        (["2021-03-28 01:30 CET", "2021-03-28 03:30 CEST"], "1h"),
    ],
)
def test_spellings_of_time(read, cells, gap):
    (series,) = read(f"when,y\n{cells[0]},1\n{cells[1]},2\n").series
    assert series.frame.index[1] - series.frame.index[0] == pd.Timedelta(gap)
    assert series.written_times.tolist() == cells


LONG = "site,t,y\n" + "".join(f"{site},{t},{t * t % 7}.5\n" for site in "ab" for t in range(9))


@pytest.mark.parametrize(
    ("content", "message", "option", "first_time"),
    [
        ("d,y\n03/04/2021,1\n03/05/2021,2\n", "--date-order", {"date_order": "dmy"}, "2021-04-03"),
        ("t;y\n1;987\n2;1.234\n", "--decimal", {"decimal": ","}, "1"),
        (LONG, "--series 'site'", {"series": "site"}, "0"),
        (LONG.replace("a,", "").replace("b,", "")[5:], "--series", {"series": "none"}, "0"),
        ("t,y\n1,2\n2,oops\n3,4\n4,5\n", "Line 3: 'oops'.*--missing", {"missing": ["oops"]}, "1"),
        ("t,y\n1,2\n2,inf\n3,4\n", "Line 3: 'inf'", {"missing": ["inf"]}, "1"),
        ("t,y\n1,2\n,3\n3,4\n", "Line 3: the time.*--time", {"time": "none"}, "0"),
        ("1,5\n1,7\n2,1\n", "--decimal", {"decimal": ","}, "0"),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(
    read, content, message, option, first_time
):
    with pytest.raises(segflow.SegflowError, match=message):
        read(content)
    assert str(read(content, **option).series[0].frame.index[0]).startswith(first_time)


def test_an_empty_column_is_kept_only_if_the_model_needs_it(read):
    content = "t,x,force\n1,2,\n2,3,\n"
    assert list(read(content).series[0].frame) == ["x"]
    assert list(read(content, channels=2).series[0].frame) == ["x", "force"]


def test_labelled_pieces_with_one_clock_or_their_own(read):
    shared = read("t,y,p\n0,1,a\n1,2,a\n2,3,b\n3,4,a\n", segment="p").series[0].examples()
    assert [x.changepoints for x in shared] == [[2, 3]]
    assert [len(x.times) for x in read(LONG, segment="site").series[0].examples()] == [9, 9]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("t,y\n1,\n2,\n3,\n", "No column of numbers"),
        ("date\n2021-01-01\n2021-01-02\n", "No column of numbers"),
        ("t,y\nabout 1,5\n2,6\n3,4\n4,4\n", "Line 2: the time 'about 1'"),
        ("t,y\n", "no rows of numbers"),
        (bytes(range(256)) * 4, "not a text table"),
        (b"PK\x03\x04broken", "no readable xlsx"),
        (b"PAR1broken", "damaged"),
        (saved(np.save, np.array([{}], dtype=object)), "never unpickles"),
        ('[{"t": 1}]', "JSON"),
        ("t,y\n1,2\n2,3,4\n3,4\n", "Line 3 has 3 cells"),
        ('t,y\n1,2\n2,"3\n3,4\n4,5\n5,6\n', "Line 3 opens a quote"),
        ((",".join(["1.5"] * 3000) + "\n") * 2, "transpose"),
        ("1\n" * 5_100_000, "limit of 5,000,000"),
    ],
    ids=lambda value: str(value[:12]),
)
def test_unreadable_files(read, content, message):
    with pytest.raises(segflow.SegflowError, match=message):
        read(content)


def test_a_file_past_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 10)
    with pytest.raises(segflow.SegflowError, match="past the limit"):
        read(PLAIN)


@pytest.mark.parametrize(
    ("name", "options", "rows", "first"),
    [
        ("brent_daily.csv", {}, 8195, 58.64),
        ("coal.csv", {}, 105, 1107000),
        ("debt.csv", {}, 21, 36.0732199),
        ("ozone.csv", {"series": "Entity"}, 54, 165000),
        ("well_log.txt", {}, 4050, 133530.6),
    ],
)
def test_published_files(shared_data, name, options, rows, first):
    frame = (
        read_table(str(shared_data / "as-published" / name), ReadOptions(**options)).series[0].frame
    )
    assert frame.shape == (rows, 1) and frame.iloc[0, 0] == first


def test_a_first_series_of_one_row_says_nothing_about_even_spacing(read):
    table = read("id,a,b\nx,1,5\n" + "".join(f"y,{n},{n}\n" for n in (1, 2, 4, 8, 9)), series="id")
    assert [len(series.frame) for series in table.series] == [1, 5]


@pytest.mark.parametrize("title", ["", "Source,Office\nUpdated,2024-01-01\n"])
@pytest.mark.parametrize(
    "heading", ["time,1,2,3", "year,10 cm,20 cm,30 cm", "depth,1 m,2 m,3 m", "t,Day 1,Day 2,Day 3"]
)
def test_names_in_digits_are_no_data(read, title, heading):
    rows = [[n, n * n, 7 - n, n % 3] for n in range(6)]
    content = title + "\n".join([heading, *(",".join(map(str, row)) for row in rows)])
    frame = read(content).series[0].frame.reset_index()
    assert list(frame) == heading.split(",") and frame.to_numpy().tolist() == rows


def test_a_first_row_with_a_slip_is_no_heading(read):
    for content in ("1O,2,3\n11,4,1\n12,5,2\n", "t,a,b\nx,2,3\n11,4,1\n12,5,2\n13,1,1\n"):
        with pytest.raises(segflow.SegflowError, match=r"Line \d: .*'(1O|x)'"):
            read(content)


WINTER = pd.date_range("2019-12-20", periods=80)
NEW_YEAR = pd.date_range("2019-12-29", periods=30, freq="5h")
MONTH_ENDS = pd.date_range("2021-01-31", periods=9, freq="ME")
MONTH_STARTS = pd.date_range("2015-01-01", periods=30, freq="MS")


@pytest.mark.parametrize(
    ("dates", "layout"),
    [
        *((WINTER, x) for x in ("%d-%b", "%b-%d", "%b %d", "%d %B")),
        *((NEW_YEAR, x) for x in ("%d-%b %H:%M", "%b %d %H:%M:%S", "%d %b, %I:%M %p")),
        (WINTER[::-1], "%d-%b"),
        (MONTH_ENDS, "%b %d"),
        *((MONTH_STARTS, x) for x in ("%b-%y", "%b %y", "%B %y")),
        (MONTH_STARTS[np.argsort(MONTH_STARTS.strftime("%b"), kind="stable")], "%b-%y"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_two_digits_beside_a_month_are_its_day_or_its_year(read, dates, layout):
    content = pd.DataFrame({"when": dates.strftime(layout), "y": dates.day % 3}).to_csv(index=False)
    times = read(content).series[0].frame.index
    assert (times - times[0]).tolist() == (dates - dates[0]).tolist()


def test_dates_that_lack_their_years_are_refused(read):
    with pytest.raises(segflow.SegflowError, match="15-Jan have no year"):
        read(pd.DataFrame({"when": MONTH_STARTS.strftime("%y-%b"), "y": 1.5}).to_csv(index=False))


def test_a_yearless_date_beside_its_clock_time(read):
    frame = pd.DataFrame({"day": NEW_YEAR.strftime("%d-%b"), "at": NEW_YEAR.time, "y": 1.5})
    times = read(frame.to_csv(index=False)).series[0].frame.index
    assert times.tolist() == (NEW_YEAR - pd.Timestamp("2019")).tolist()


def test_marks_on_numbers_are_dropped(read):
    table = read("t;y\n0;1,5*\n1;2#\n2;3 Provisional\n3;4,5 (p)\n4;5†\n5;6\n")
    assert table.series[0].frame["y"].tolist() == [1.5, 2, 3, 4.5, 5, 6]
    assert "dropped the marks" in table.summary
