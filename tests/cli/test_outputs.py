"""A finished result survives what fails after it, and file names cannot drive the terminal."""

import numpy as np
import pandas as pd
import pytest

import segflow

ESCAPE = "\x1b]0;title\x07\x1b[2J"


def save(path, values, last_day="2021-07-08"):
    days = [*pd.date_range("2021-03-01", periods=len(values) - 1).strftime("%Y-%m-%d"), last_day]
    pd.DataFrame({"date": days, "y": values}).to_csv(path, index=False)


@pytest.mark.parametrize("day", ["9999-12-31", "0001-01-01"])
def test_a_placeholder_date_is_plotted(cli, tmp_path, steps, day):
    save("a.csv", steps, day)
    assert cli("segment", "a.csv", "--plot", "a.png", "--out", "b.csv").status == 0
    assert (tmp_path / "a.png").exists() and len(pd.read_csv("b.csv")) == len(steps)


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
@pytest.mark.parametrize("first", ["2021-03-01", "9999-08-20"])
def test_a_notebook_shows_dates_that_reach_the_year_9999(steps, zone, first):
    days = np.append(
        np.datetime64(first, "s") + 86400 * np.arange(129), np.datetime64("9999-12-30")
    )
    times = pd.DatetimeIndex(days).tz_localize("UTC").tz_convert(zone)
    assert "<img" in segflow.segment(steps, times, scorer="l2")._repr_html_()


def test_a_plot_that_fails_costs_nothing_else(cli, steps, monkeypatch):
    monkeypatch.setattr("segflow.Segmentation.plot", lambda *_, **__: 1 / 0)
    save("a.csv", steps)
    outcome = cli("segment", "a.csv", "a.csv", "--plot", "a.png", "--out", "b.csv")
    assert outcome.status == 2 and outcome.err.count("its plot could not be made") == 2
    assert len(pd.read_csv("b.csv")) == 2 * len(steps)
    assert "2 changes" in segflow.segment(steps)._repr_html_()


def test_a_fault_on_a_later_series_keeps_the_earlier_ones(cli, steps):
    class Fragile(segflow.SegmentScorer):
        def prepare(self, trajectory):
            return lambda starts, ends: np.full(len(starts), -1 / (len(trajectory) - 50))

    segflow.register("scorer", "fragile", Fragile)
    save("a.csv", steps)
    save("short.csv", steps[:50])
    with pytest.raises(ZeroDivisionError):
        cli("segment", "a.csv", "short.csv", "--scorer", "fragile", "--out", "b.csv")
    assert len(pd.read_csv("b.csv")) == len(steps)


@pytest.mark.parametrize("streams", [["stdout"], ["stdout", "stderr"]])
def test_files_are_written_after_the_reader_has_left(launch, tmp_path, steps, streams):
    save(tmp_path / "a.csv", steps)
    process = launch("segflow", "segment", "a.csv", "a.csv", "--out", "b.csv", "--plot", "a.png")
    for name in streams:
        getattr(process, name).close()
    assert process.wait() == 141
    assert len(pd.read_csv(tmp_path / "b.csv")) == 2 * len(steps)
    assert (tmp_path / "a-2.png").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["segment", "a.csv", "--model", "{}.safetensors"],
        ["segment", "a.csv", "--out", "{}/b.csv"],
        ["segment", "a.csv", "--out", "{}.csv", "--plot", "{}.png"],
        ["train", "{}.csv", "--out", "m"],
        ["study", "{}.toml", "--out", "results"],
    ],
)
def test_escape_codes_in_a_file_name_do_not_reach_the_terminal(cli, steps, arguments):
    save("a.csv", steps)
    outcome = cli(*(x.format(ESCAPE) for x in arguments))
    assert "title" in outcome.err and not {"\x1b", "\x07"} & set(outcome.out + outcome.err)


def test_nor_do_they_in_a_usage_error(cli, capsys):
    with pytest.raises(SystemExit):
        cli("plugins", "model", ESCAPE)
    assert "\x1b" not in capsys.readouterr().err
