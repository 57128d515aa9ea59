import json
import os

import pandas as pd
import pytest

import segflow


@pytest.fixture
def table(tmp_path, steps):
    days = pd.date_range("2021-01-01", periods=130).strftime("%d.%m.%Y")
    frame = pd.DataFrame({"day": days, "=$x^{$": steps})
    frame.to_csv(tmp_path / "a.csv", index=False)
    return frame


def test_the_default_report_uses_the_files_own_times(cli, table):
    outcome = cli("segment", "a.csv")
    assert outcome.status == 0
    assert "40   10.02.2021  40 to 40" in outcome.out
    assert "130 rows; time: 'day'" in outcome.err


def test_json_for_newest_first_rows(cli, table):
    table[::-1].to_csv("b.csv", index=False)
    record = json.loads(cli("segment", "b.csv", "--json").out)
    assert (record["changepoints"], record["times"]) == ([89, 39], ["10.02.2021", "01.04.2021"])


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")]
)
def test_out_and_plot(cli, table, tmp_path, suffix, magic):
    assert cli("segment", "a.csv", "--out", "o.csv", "--plot", f"p.{suffix}").status == 0
    written = pd.read_csv("o.csv")
    assert list(written) == ["time", "segment", "'=$x^{$", "'=$x^{$_fit", "mode"]
    assert written["time"].tolist() == table["day"].tolist()
    assert written.iloc[60, [1, 3]].tolist() == pytest.approx([1, 4], abs=0.15)
    assert (tmp_path / f"p.{suffix}").read_bytes().startswith(magic)


def test_series_get_a_line_and_a_plot_each(cli, table, tmp_path):
    pd.concat([table.assign(site="a"), table[10:].assign(site="b")]).to_csv("long.csv", index=False)
    outcome = cli("segment", "long.csv", "--series", "site", "--json", "--plot", "p.png")
    records = [json.loads(line) for line in outcome.out.splitlines()]
    assert [(x["series"], x["changepoints"]) for x in records] == [("a", [40, 90]), ("b", [30, 80])]
    assert records[1]["table_rows"] == [160, 210]
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["p-1.png", "p-2.png"]


def test_one_bad_file_does_not_stop_the_rest(cli, table, tmp_path):
    (tmp_path / "one.csv").write_text("t,y\n1,2\n")
    outcome = cli("segment", "missing.csv", "one.csv", "a.csv", "--json", "--out", "o.csv")
    assert (
        outcome.status == 2 and "missing.csv" in outcome.err and "one.csv: Too few" in outcome.err
    )
    assert json.loads(outcome.out)["changepoints"] == [40, 90]
    assert set(pd.read_csv("o.csv")["file"]) == {"a.csv"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["segment", "a.csv", "--out", "./a.csv"], "never overwritten"),
        (["segment", "a.csv", "--out", "link.csv"], "never overwritten"),
        (["train", "a.csv", "--out", "a.csv"], "never overwritten"),
        (["train", "--out", "m.safetensors"], "one way"),
        (["train", "--simulator", "no.py:f", "--out", "m.safetensors"], "no file 'no.py'"),
        (["segment", "a.csv", "--plot", "p.gif"], ".png, .svg or .pdf"),
        (["segment", "a.csv", "--time", "dya"], "Did you mean 'day'"),
        (["segment", "a.csv", "--model", "a.csv"], "not a segflow model"),
        (["segment", "a.csv", "--device", "cuda:99"], "not available"),
        (["check", "scorer", "importance"], "base model"),
    ],
)
def test_bad_usage_exits_with_2_and_loses_nothing(cli, table, tmp_path, arguments, message):
    os.link("a.csv", "link.csv")
    before = (tmp_path / "a.csv").read_bytes()
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out) == (2, "") and message in outcome.err
    assert (tmp_path / "a.csv").read_bytes() == before


def test_standard_input(cli, table, monkeypatch):
    with open("a.csv") as file:
        monkeypatch.setattr("sys.stdin", file)
        assert json.loads(cli("segment", "-", "--json").out)["changepoints"] == [40, 90]


def test_demo_finds_its_changes(cli, tmp_path):
    found, truth = (json.loads(x.partition(":")[2]) for x in cli("demo").out.splitlines()[1:3])
    assert found == pytest.approx(truth, abs=3) and len(truth) == 2
    assert (tmp_path / "segflow-demo.png").exists()


def test_plugins_shows_kind_package_summary_and_options(cli):
    lines = cli("plugins").out.splitlines()
    (number,) = (n for n, line in enumerate(lines) if line.split()[:2] == ["searcher", "pelt"])
    assert "segflow_search" in lines[number] and "Optimal partitioning" in lines[number]
    assert "options: K=None, changes=None" in lines[number + 1]


def test_version(launch):
    assert launch("segflow", "--version").communicate()[0] == f"segflow {segflow.__version__}\n"
