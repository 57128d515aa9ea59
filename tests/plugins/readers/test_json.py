import json

import numpy as np
import pandas as pd
import pytest

from segflow import SegflowError

DAYS = pd.date_range("2021-03-11", periods=6)
DATES = DAYS.strftime("%Y-%m-%d").tolist()
FLOW = [1.5, -2.25, 7.0, 40.0, 3.0, 0.125]
FRAME = pd.DataFrame({"date": DAYS, "flow": FLOW})
PAIRS = list(zip(DATES, FLOW, strict=True))
RECORDS = [{"date": date, "flow": flow} for date, flow in PAIRS]
MILLISECONDS = DAYS.as_unit("ms").asi8.tolist()
LINES = "\n".join(map(json.dumps, RECORDS))

FORMS = {
    "records": RECORDS,
    "columns": {"date": DATES, "flow": FLOW, "station": "Mill", "box": [1, 2, 3, 4]},
    "wrapped records": {"meta": {"count": 6, "tags": ["a", "b"]}, "result": {"items": RECORDS}},
    "wrapped columns": {"units": {"flow": "l/s"}, "daily": {"time": DATES, "flow": FLOW}},
    "a page and its records": [{"page": 1, "pages": 1}, RECORDS],
    "one named series": {"series": [{"name": "a", "points": RECORDS}]},
    "nested records": [{"at": x, "probe": {"flow": y, "id": "a"}} for x, y in PAIRS],
    "numbers as text": [{"date": x, "flow": str(y)} for x, y in PAIRS],
    "keyed by date": {"about": {"unit": "l/s"}, "days": {x: {"flow": str(y)} for x, y in PAIRS}},
    "one value a date": dict(PAIRS),
    "rows under a header": [["date", "flow"], *PAIRS],
    "rows with no header": {"points": PAIRS},
    "names apart from rows": {"series": [{"columns": ["time", "flow"], "values": PAIRS}]},
    "milliseconds": {"timestamp": MILLISECONDS, "flow": FLOW},
    "lines": LINES + "\n\n",
    "comments": f"```json\n// exported today\n{LINES}\n# the end\n```",
    "indented lines": "\n".join(json.dumps(x, indent=2) for x in RECORDS),
    "lines of lists": "\n".join(map(json.dumps, PAIRS)),
    "utf-16": json.dumps(RECORDS, indent=1).encode("utf-16"),
    "byte order mark": LINES.replace("\n", "\r\n").encode("utf-8-sig"),
}
for orient in ("split", "index", "columns", "table", "records"):
    FORMS[f"pandas {orient}"] = FRAME.to_json(orient=orient, date_format="iso")
for orient in ("split", "index", "columns", "table"):
    by_date = FRAME.set_index("date")
    FORMS[f"indexed {orient}"] = by_date.to_json(orient=orient, date_format="iso")
    FORMS[f"series {orient}"] = by_date["flow"].to_json(orient=orient, date_format="iso")
FORMS["indexed by milliseconds"] = {"flow": dict(zip(MILLISECONDS, FLOW, strict=True))}


@pytest.mark.parametrize("form", FORMS)
def test_every_layout_reads_as_the_same_series(read, form):
    content = FORMS[form]
    found = read(content if isinstance(content, str | bytes) else json.dumps(content))
    assert found.frame.index.tz_localize(None).tolist() == DAYS.tolist()
    assert list(found.channels.values()) == [FLOW]


@pytest.mark.parametrize("orient", ["split", "index", "columns", "values"])
def test_a_frame_with_no_names_keeps_its_rows(read, orient):
    values = np.c_[FLOW, FLOW[::-1]]
    np.testing.assert_array_equal(read(pd.DataFrame(values).to_json(orient=orient)).frame, values)


def test_a_bare_list_is_a_series(read):
    assert read(json.dumps(FLOW)).channels == {"value": FLOW}


def test_nulls_and_absent_keys_are_gaps_and_short_lists_are_channels(read):
    records = [{"t": n, "a": {"x": y}, "g": [y, -y]} for n, y in enumerate(FLOW)]
    records[1]["a"], records[2] = None, {"t": 2, "a": {"x": None}}
    found = read(json.dumps(records))
    assert list(found.channels) == ["a.x", "g[1]", "g[2]"]
    assert found.frame.isna().sum().tolist() == [2, 1, 1]
    assert list(read(json.dumps(records), columns=["g"]).channels) == ["g[1]", "g[2]"]


def test_records_are_rows_even_if_their_lists_are_longer(read):
    assert read(json.dumps([{"g": [y] * 9} for y in FLOW])).frame.shape == (6, 9)


def test_stacked_records_are_noticed_even_when_a_column_is_picked(read):
    content = json.dumps([x | {"site": site} for site in "ab" for x in RECORDS])
    with pytest.raises(SegflowError, match="--series 'site'"):
        read(content, columns=["flow"])
    assert [x.label for x in read(content, series="site").series] == ["a", "b"]


def test_a_list_of_series_is_not_taken_for_records(read):
    content = json.dumps([{"name": x, "data": [[n, y] for n, y in enumerate(FLOW)]} for x in "ab"])
    with pytest.raises(SegflowError, match=r"'1.data' \(6x2\), '2.data' \(6x2\)"):
        read(content)
    assert read(content, columns=["2.data[2]"]).channels == {"2.data[2]": FLOW}


def test_an_elapsed_time_is_no_date(read):
    for name, start in (("time", 0), ("time_ns", 10**12)):
        times = [start + n * 10**9 for n in range(6)]
        assert read(json.dumps({name: times, "y": FLOW})).times == times


@pytest.mark.parametrize("opening", ["[Settings]", "[1] made in R", "[12:00:01] start"])
def test_a_text_table_may_open_with_a_bracket(read, opening):
    assert read(f"{opening}\n{FRAME.to_csv(index=False)}").channels == {"flow": FLOW}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINES[:-4], "not valid JSON.*line 6"),
        ('{"name": "Mill", "depth": 3}', "holds no series"),
        ("[" * 700 + "]" * 700, "levels deep"),
        ('{"a":' * 10**5, "levels deep"),
        (json.dumps([{"t": n, f"y{n}": 1} for n in range(2000)]), "limit of .* cells"),
        ("[" + "[]," * 200_000 + "[]]", "unpacks past"),
    ],
    ids=["cut", "no series", "deep", "deeper", "sparse", "many lists"],
)
def test_refusals(read, monkeypatch, content, message):
    monkeypatch.setattr("segflow.interfaces.reader.MAX_CELLS", 10**6)
    monkeypatch.setattr("segflow.interfaces.reader.MAX_UNPACKED_BYTES", 15 * 10**6)
    with pytest.raises(SegflowError, match=message):
        read(content)
