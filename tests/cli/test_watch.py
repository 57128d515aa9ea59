import io
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import segflow
from segflow.streaming.watch.source import Position, Source

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROWS = np.arange(400)
# Changes at rows 150 and 300, with a noise that no library can change.
VALUES = 5.0 * (ROWS // 150 % 2) + np.sin(ROWS**3 * 0.7).round(3)
TIMES = pd.date_range("2024-01-13 22:00", periods=400, freq="min")
HEADER = "time,flow\n"
LINES = [f"{time},{value:.3f}\n" for time, value in zip(TIMES, VALUES, strict=True)]
FLAGS = ("--scorer=l2", "--json", "--once")


def alarms(out):
    return [json.loads(line) for line in out.splitlines()]


def changes(run):
    return [alarm["row"] for alarm in alarms(run.out)]


def write(lines, name="log.csv", mode="w"):
    with open(name, mode, newline="") as file:
        file.write("".join(lines))


def test_it_prints_the_alarms_of_a_stream_as_text_or_json(cli):
    write([HEADER, *LINES])
    expected = segflow.Stream().update(VALUES.round(3), TIMES)
    found = alarms(cli("watch", "log.csv", "--once", "--json").out)
    assert [(x["row"], x["raised_at"]) for x in found] == [(x.row, x.raised_at) for x in expected]
    assert found[0]["time"] == "2024-01-14T00:30:00+00:00"
    run = cli("watch", "log.csv", "--once")
    assert run.out.startswith("log.csv: change at row 150 (2024-01-14T00:30:00+00:00), raised at")
    assert run.status == 0 and "time: 'time'; channels: 'flow'" in run.err


@pytest.mark.parametrize("cut", [10, 152, 200])
def test_a_restart_goes_on_from_a_half_written_line(cli, cut):
    write([HEADER, *LINES])
    whole = cli("watch", "log.csv", *FLAGS)
    write([HEADER, *LINES[:cut], LINES[cut][:-4]])
    first = cli("watch", "log.csv", *FLAGS, "--state=state")
    write([LINES[cut][-4:], *LINES[cut + 1 :]], mode="a")
    second = cli("watch", "log.csv", *FLAGS, "--state=state")
    assert first.out + second.out == whole.out and changes(whole) == [150, 300]
    assert cli("watch", "log.csv", *FLAGS, "--state=state").out == ""


@pytest.mark.parametrize("later", [[HEADER, *LINES[200:]], LINES[200:], [HEADER, *LINES[120:]]])
def test_a_restart_takes_up_a_rotated_file(cli, later):
    write([HEADER, *LINES[:200]])
    assert changes(cli("watch", "log.csv", *FLAGS, "--state=state")) == [150]
    write(later)
    run = cli("watch", "log.csv", *FLAGS, "--state=state")
    assert (changes(run), run.status) == ([300], 0)


def test_another_header_or_setting_is_refused_and_the_state_is_kept(cli):
    write([HEADER, *LINES[:200]])
    cli("watch", "log.csv", *FLAGS, "--state=state")
    before = Path("state").read_bytes()
    run = cli("watch", "log.csv", *FLAGS, "--state=state", "--rows-per-false-alarm=500")
    assert run.status == 2 and "--rows-per-false-alarm has changed" in run.err
    write(["time,pressure\n", *LINES[200:]])
    run = cli("watch", "log.csv", *FLAGS, "--state=state")
    assert run.status == 2 and "another header" in run.err
    assert Path("state").read_bytes() == before


@pytest.mark.parametrize("later", [0, 200], ids=["replayed", "continued"])
def test_standard_input_with_no_times_is_resumed(cli, monkeypatch, later):
    found = []
    for part in (VALUES[:200], VALUES[later:]):
        write([f"{value:.3f}\n" for value in part])
        with open("log.csv", "rb") as file:
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(file))
            found += changes(cli("watch", "-", *FLAGS, "--state=state"))
    assert found == [150, 300]


def test_each_series_has_its_own_stream(cli):
    rows = zip(ROWS, VALUES, VALUES[::-1], strict=True)
    write(
        [
            "t;site;flow\n",
            *(f"{t};A;{a:.3f}\n{t};B;{b:.3f}\n".replace(".", ",") for t, a, b in rows),
        ]
    )
    found = alarms(cli("watch", "log.csv", *FLAGS, "--series=site").out)
    expected = [("A", 150), ("A", 300), ("B", 100), ("B", 250)]
    assert sorted((x["series"], x["time"]) for x in found) == expected
    assert "--series 'site'" in cli("watch", "log.csv", *FLAGS).err


def test_bad_lines_are_named_and_the_rest_is_watched(cli):
    lines = [HEADER, *LINES]
    lines[60], lines[70] = lines[60].split(",")[0] + ",ERR\n", "never,1.0\n"
    lines[80:80] = [LINES[3], "2024-01-13 23\n", "# restarted\n", ",\n", HEADER]
    lines[100:110] = [line.split(",")[0] + ",-999\n" for line in lines[100:110]]
    write(lines)
    run = cli("watch", "log.csv", *FLAGS)
    errors = sorted(x.split("log.csv: ")[1][:26] for x in run.err.splitlines() if "error" in x)
    assert errors == [
        "Line 61: 'ERR' in column '",
        "Line 71: 'never' in column",
        "Line 81 is out of order: i",
        "Line 82 has 1 cell(s), but",
    ]
    assert (changes(run), run.status) == ([149, 299], 2) and "-999" in run.err


@pytest.mark.parametrize("layout", ["%H:%M:%S", "%d/%m/%Y,%H:%M", "%Y,%m,%d,%H,%M"])
def test_times_run_on_past_midnight_however_the_lines_arrive(cli, layout):
    names = {0: "time", 1: "date,time", 4: "year,month,day,hour,minute"}[layout.count(",")]
    lines = [f"{t.strftime(layout)},{x:.3f}\r\n" for t, x in zip(TIMES, VALUES, strict=True)]
    write([f"Logger 7\r\n\r\n{names},flow\r\n"])
    found = []
    for start, end in ((0, 120), (120, 121), (121, 400)):
        write(lines[start:end], mode="a")
        run = cli("watch", "log.csv", *FLAGS, "--state=state")
        found += alarms(run.out)
        assert run.status == 0, run.err
    assert [x["row"] for x in found] == [150, 300] and "00:30:00" in found[0]["time"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("".join([HEADER, *LINES]).encode("utf-16"), "Only a text table"),
        (b"1" * 2**21, "past the limit of 1 MB"),
        (None, "No such file"),
    ],
    ids=["UTF-16", "one long line", "absent"],
)
def test_what_cannot_be_watched_is_refused(cli, content, message):
    if content is not None:
        Path("log.csv").write_bytes(content)
    run = cli("watch", "log.csv", *FLAGS)
    assert run.status == 2 and message in run.err


def test_a_followed_file_may_be_moved_away_or_emptied(tmp_path):
    path, position = tmp_path / "log", Position()
    path.write_bytes(b"1\n2")
    source = iter(Source(str(path), position, follows=True))

    def arrived():
        position.advance(lines := next(source))
        return lines

    assert [arrived(), arrived()] == [b"1\n", b""]
    with open(path, "ab", buffering=0) as old:
        os.rename(path, tmp_path / "log.1")
        assert arrived() == b""
        old.write(b"0\n")
    path.write_bytes(b"3\n4\n")
    assert [arrived(), arrived(), position.lines] == [b"20\n", b"3\n4\n", 2]
    path.write_bytes(b"5\n6\n7\n")
    assert [arrived(), position.lines] == [b"5\n6\n7\n", 3]
    source.close()


def test_an_alarm_is_printed_at_once_and_not_again_after_a_kill(launch, cli):
    write([HEADER, *LINES[:160]])
    process = launch("segflow", "watch", "log.csv", "--scorer=l2", "--json", "--state=state")
    assert json.loads(process.stdout.readline())["row"] == 150
    # It records an alarm before it reads on, so the next error shows that it has.
    write(["a bad line\n"], mode="a")
    assert any("Line 162" in line for line in iter(process.stderr.readline, ""))
    process.kill()
    process.wait()
    write(LINES[160:], mode="a")
    assert changes(cli("watch", "log.csv", *FLAGS, "--state=state")) == [300]


def test_a_version_1_state_resumes(cli):
    shutil.copy(FIXTURES / "format-4" / "watch-1.safetensors", "state")
    write([HEADER, *LINES])
    assert changes(cli("watch", "log.csv", *FLAGS, "--state=state")) == [300]
