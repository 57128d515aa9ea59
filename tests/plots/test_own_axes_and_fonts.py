import os
import warnings

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, rcParams
from matplotlib.figure import Figure

import segflow
from segflow.common import fonts

# No real font has a character of this private plane.
RARE = "\U0010fff0"


@pytest.fixture
def result(steps):
    return segflow.segment(np.c_[steps, 9 - steps], model="trend")


def dots(axis):
    return [line.get_ydata()[0] for line in axis.lines if line.get_marker() == "o"]


def test_one_axis_holds_every_channel(result, steps):
    own, other = (figure := Figure()).subplots(2)
    assert result.plot(ax=own) is figure
    assert dots(own) == [steps[0], 9 - steps[0]] and not other.has_data()
    assert [text.get_text() for text in own.get_legend().texts] == ["value_0", "value_1"]
    assert figure.axes == [own, other] and not figure.legends


def test_an_axis_for_each_channel_and_for_the_probability(result, steps):
    axes = Figure().subfigures(2)[0].subplots(3)
    assert isinstance(result.plot(ax=axes), Figure)
    assert [dots(axis) for axis in axes] == [[steps[0]], [9 - steps[0]], []]
    assert axes[2].get_ylabel() == "P(change)"
    with pytest.raises(segflow.SegflowError, match="1 or 2 or 3 matplotlib Axes"):
        result.plot(ax=Figure().subplots(2, 2))


def test_days_of_elapsed_time_are_not_shown_in_seconds(steps):
    axis = Figure().subplots()
    segflow.segment(steps, (30 * np.arange(130)).astype("m8[m]"), model="trend").plot(ax=axis)
    assert axis.get_xlabel() == "time (hours)" and axis.lines[0].get_xdata()[40] == 20


def test_a_file_name_that_is_not_utf_8(cli, tmp_path, steps):
    name = os.fsdecode(b"caf\xe9.csv")
    try:
        np.savetxt(tmp_path / name, steps)
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    assert cli("segment", name, "--plot", "a.svg", "--scorer", "l2").status == 0
    assert "caf?.csv" in (tmp_path / "a.svg").read_text()


@pytest.fixture
def font(tmp_path):
    characters, pen = f"{RARE}: 2changeslp", TTGlyphPen(None)
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "mark"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "mark"))
    builder.setupGlyf({".notdef": pen.glyph(), "mark": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (500, 0), "mark": (500, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Rare", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path := str(tmp_path / "rare.ttf"))
    yield path
    fonts._fallbacks.cache_clear()
    fonts._unlisted_font.cache_clear()


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_font_that_has_the_characters_is_used(result, font, monkeypatch, tmp_path, is_listed):
    manager, before = font_manager.fontManager, rcParams["font.family"].copy()
    monkeypatch.setattr(manager, "ttflist", list(manager.ttflist))
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [font])
    if is_listed:
        manager.addfont(font)
    axis = Figure().subplots()
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each missing character
        result.plot(title=RARE, ax=axis).savefig(tmp_path / "a.png")
    assert rcParams["font.family"] == before


def test_with_no_such_font_there_is_one_warning(result, font, tmp_path):
    with pytest.warns(UserWarning, match="No installed font") as caught:
        result.plot(tmp_path / "a.png", title=RARE + os.fsdecode(b"\xe9"), ax=Figure().subplots())
    assert len(caught) == 1
