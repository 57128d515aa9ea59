import numpy as np
import pandas as pd
import pytest

import segflow
from segflow.tables import ReadOptions, read_table

STATES = ["light rain", "none", "", "light rain", "snow", "none", "snow", "snow"]
NAMES = ["sky=light rain", "sky=none", "sky=snow"]
EXPECTED = np.vstack([np.eye(3), [np.nan] * 3])[[0, 1, 3, 0, 2, 1, 2, 2]]
FRAME = pd.DataFrame({"day": np.arange(8), "sky": STATES})
WORDS = "\n".join(STATES) + "\n"


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "table.xlsx"
        content(path) if callable(content) else path.write_text(content)
        return read_table(str(path), ReadOptions(**options))

    return run


FORMS = {
    "timed": FRAME.to_csv(index=False),
    "marked missing": FRAME.replace("", "N/A").to_csv(index=False),
    "with row numbers": FRAME.to_csv(),
    "row numbers alone": FRAME[["sky"]].to_csv(),
    "beside a constant": FRAME.assign(site="Hill").to_csv(index=False),
    "alone": "sky\n" + WORDS,
    "alone under a title": "Weather log\n\nsky\n" + WORDS,
    "xlsx": lambda path: FRAME[["sky"]].to_excel(path, index=False),
    "parquet": FRAME.astype({"sky": "category"}).to_parquet,
}


@pytest.mark.parametrize("form", FORMS)
def test_the_only_channel_may_be_text(read, form):
    table = read(FORMS[form])
    assert list(table.series[0].frame) == NAMES and "1 missing value" in table.summary
    np.testing.assert_array_equal(table.series[0].frame, EXPECTED)


def test_states_need_no_header(read):
    np.testing.assert_array_equal(read(WORDS).series[0].frame, EXPECTED)


def test_beside_numbers_text_is_a_channel_only_if_named(read):
    content = FRAME.assign(heat=[3, 1, 4, 1, 5, 9, 2, 6]).to_csv(index=False)
    assert list(read(content).series[0].frame) == ["heat"]
    assert list(read(content, columns=["sky", "heat"]).series[0].frame) == [*NAMES, "heat"]


def test_none_is_missing_if_the_user_says_so(read):
    assert list(read(FORMS["timed"], missing=["None"]).series[0].frame) == NAMES[::2]


def test_states_that_look_alike_are_noted(read):
    table = read(FORMS["timed"] + "8,Snow.\n")
    assert "took 'snow' and 'Snow.' for different states" in table.summary


def test_every_series_gets_every_state(read):
    content = pd.concat([FRAME.assign(site="a"), FRAME.assign(site="b", sky="snow")])
    first, second = read(content.to_csv(index=False), series="site").series
    assert list(first.frame) == list(second.frame) == NAMES
    assert second.frame.sum().tolist() == [0, 0, 8]


def timed(cells):
    return pd.DataFrame({"t": np.arange(len(cells)), "y": cells}).to_csv(index=False)


@pytest.mark.parametrize("columns", [None, ["y"]])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (timed(list("abcdefghijklm") * 9), "13 different labels.*--columns"),
        (timed(["ann", "bob", "cy", "ann"]), "3 different labels in 4 rows"),
        (timed(["0", "1"] * 20 + ["l", "0"]), "Line 42: 'l'.*not a finite number"),
        (timed(["<1"] * 20 + ["2", "3", "4"]), "not a finite number|No column of numbers"),
        ("t,y\n,on\n1,on\n2,off\n3,on\n4,off\n", "Line 2: the time ''"),
        ("y\nann\nbob\ncy\n", "no rows of numbers"),
    ],
)
def test_other_text_is_refused(read, content, message, columns):
    with pytest.raises(segflow.SegflowError, match=message):
        read(content, columns=columns)


def test_a_choice_between_columns_of_states_is_the_users(read):
    with pytest.raises(segflow.SegflowError, match=r"'sky', 'door'.*--columns"):
        read(FRAME.assign(door=["open", "shut"] * 4).to_csv(index=False))
