"""The block of data among whatever stands around it, and its names."""

import numpy as np
import pandas as pd
import pytest

import segflow

VALUES = np.random.default_rng(0).normal(5, 1, (12, 2)).round(2)
ROWS = [f"{2 * n},{a},{b}" for n, (a, b) in enumerate(VALUES)]
BODY = "\n".join(ROWS) + "\n"
ABOVE = (
    "Pump test of 3 May",
    "",
    "# gain 2, offset 0.5",
    "Sample rate,1000\nOperator,Ann",
    "Channels,2,2\nUnit,V,V\nDelta,0.5,0.5\n***End_of_Header***",
    "\npoint,given,found\n1,0.5,0.51\n2,0.7,0.69\n",
)
BESIDE = ("", ",,Gain,2", ",,see the log", "," * 40 + "checked")
BELOW = ("", "Total,60.1,59.8", "Min,3.1,2.9\nMax,7.2,6.8", "\nSource: lab book 7", "# end")


def assert_reads(table, names=("flow", "heat")):
    (series,) = table.series
    assert series.frame.index.tolist() == list(range(0, 24, 2))
    assert list(series.frame) == list(names)
    np.testing.assert_array_equal(series.frame, VALUES)


def test_a_block_is_found_among_random_furniture(read):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        above, below = (rng.choice(x, rng.integers(3), replace=False) for x in (ABOVE, BELOW))
        rows = [row + rng.choice(BESIDE) if n in (0, 5) else row for n, row in enumerate(ROWS)]
        header = rng.choice(["t,flow,heat", "t,flow,heat,,,", "t,flow,heat\ns,l/s,degC"])
        text = "\n".join([*above, header, *rows, *below])
        assert_reads(read(text.replace(",", rng.choice([",", ";", "\t"]))))


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("# t, flow, heat", ["flow", "heat"]),
        ("% my own data\n% t flow heat\n%", ["flow", "heat"]),
        ("scorer,net,net\npart,nose,tail\naxis,x,x", ["nose", "tail"]),
        ("x-axis,1,2\nsecond,Volt,Volt", ["1 Volt", "2 Volt"]),
        ("t,flow,heat\n5s,14n,14n", ["flow", "heat"]),
        ("Rate,1000,1000\nGain,2,2", ["column 2", "column 3"]),
    ],
)
def test_the_names_are_the_lines_over_the_block(read, head, names):
    assert_reads(read(f"{head}\n{BODY}"), names)


@pytest.mark.parametrize(
    "head", ["net,a,a,a,a\npart,nose,nose,tail,tail\naxis,x,y,x,y", ",nose,,tail,\nt,x,y,x,y"]
)
def test_lines_are_joined_where_names_repeat(read, head):
    frame = read(head + "".join(f"\n{row},1.5,2.5" for row in ROWS)).series[0].frame
    assert list(frame) == ["nose x", "nose y", "tail x", "tail y"]


def test_settings_over_two_unnamed_columns_are_no_data(read):
    body = "".join(f"{a},{b}\n" for a, b in VALUES)
    table = read("Source,Office\nUpdated,2024-01-01\n" + body)
    np.testing.assert_array_equal(table.series[0].frame, VALUES)


def test_settings_beside_the_data_are_no_channels(read):
    settings = ["Length,12", "Source,CH1", "Scale,0.5", *[","] * 9]
    table = read("".join(f"{x},,{row},\n" for x, row in zip(settings, ROWS, strict=True)))
    assert_reads(table, ["column 5", "column 6"])
    assert "skipped column(s) 'column 1', 'column 2'" in table.summary


def test_a_sparse_channel_beside_its_notes_is_no_setting(read):
    table = read("t,flow,heat,event,dose\n" + BODY.replace("\n", ",start,7\n", 1))
    assert table.series[0].frame["dose"].dropna().to_dict() == {0: 7}


@pytest.mark.parametrize("gap", ["", "\n"])
def test_a_message_within_the_data_does_not_cut_it_short(read, gap):
    with pytest.raises(segflow.SegflowError, match=r"Line \d+: the time 'power'"):
        read("t,flow,heat\n" + BODY.replace("\n10,", f"\n{gap}power,was,lost\n10,"))


@pytest.mark.parametrize(("line", "tail"), [(0, ""), (0, "note"), (1, "note"), (9, "5")])
def test_far_cells_do_not_widen_the_table(read, line, tail):
    lines = ["t,flow,heat", *ROWS]
    lines[line] += "," * 5000 + tail
    assert_reads(read("\n".join(lines)))


def test_a_table_that_is_nearly_all_padding_is_refused(read):
    with pytest.raises(segflow.SegflowError, match="Few rows fill its 5,002 columns"):
        read("t,y" + ",name" * 5000 + "\n1,2" * 2500)


ALIGNED = """\
#   Time (s)   of air  gauge
           0     20.5    1.5
           1             2.5
           2     20.1*******
           3     20.2*   4.5#  Provisional
           4     20.3    0.5
           5     20.4    3.5
"""


def test_aligned_cells_are_placed_by_their_columns(read):
    frame = read(ALIGNED).series[0].frame
    assert [frame.index.name, *frame] == ["Time (s)", "of air", "gauge"]
    expected = [[20.5, np.nan, 20.1, 20.2, 20.3, 20.4], [1.5, 2.5, np.nan, 4.5, 0.5, 3.5]]
    np.testing.assert_array_equal(frame.T, expected)


MONTHLY = np.random.default_rng(1).normal(25, 1, (3, 12)).round(2)
YEAR_ROWS = pd.DataFrame(MONTHLY, [2001, 2002, 2003]).to_csv(header=False, sep=" ")


def test_a_year_and_twelve_values_are_one_monthly_series(read):
    table = read(f"2001 2003\n{YEAR_ROWS}-99.99\nAn index, from 2 buoys\n")
    frame = table.series[0].frame
    assert frame.index.tolist() == pd.date_range("2001-01", periods=36, freq="MS").tolist()
    np.testing.assert_array_equal(frame["value"], MONTHLY.ravel())
    assert "12 values after each year for its months" in table.summary
    assert read(YEAR_ROWS, time="1").series[0].frame.shape == (3, 12)
