"""Codes such as -999 in files, and the real values that look like them."""

import numpy as np
import pandas as pd

NOISE = np.random.default_rng(0).normal(size=24).round(2)


def with_code(values, code):
    return np.where(np.isin(np.arange(24), [5, 6, 23]), code, values)


def as_csv(values):
    return pd.DataFrame({"t": range(24), "y": values}).to_csv(index=False)


def test_a_code_is_missing_unless_a_flag_keeps_it(read):
    values = with_code(20 + NOISE, -99.99)
    table = read(as_csv(values))
    np.testing.assert_array_equal(table.series[0].frame["y"], with_code(20 + NOISE, np.nan))
    assert "took -99.99 for missing in 'y' (--keep-codes keeps it); 3 missing" in table.summary
    np.testing.assert_array_equal(
        read(as_csv(values), keep_codes=True).series[0].frame["y"], values
    )


def test_each_row_of_a_wide_table_is_judged_by_its_own_values(read):
    rows = [with_code(20 + NOISE, -99), with_code(-97 + NOISE, -99)]
    air, signal = read(pd.DataFrame(rows, ["air", "signal"], range(1990, 2014)).to_csv()).series
    np.testing.assert_array_equal(air.frame["value"], with_code(20 + NOISE, np.nan))
    np.testing.assert_array_equal(signal.frame["value"], rows[1])


def test_a_calendar_ends_with_its_last_value(read):
    rows = np.r_[NOISE[:20], [-999] * 4].reshape(2, 12)
    frame = read(pd.DataFrame(rows, [2007, 2008]).to_csv(header=False)).series[0].frame
    assert frame.index[-1] == pd.Timestamp("2008-08") and frame["value"].tolist() == [*NOISE[:20]]


def test_the_command_has_the_flag(cli, tmp_path):
    (tmp_path / "a.csv").write_text(as_csv(with_code(20 + NOISE, -999)))
    outcome = cli("segment", "a.csv", "--scorer", "l2", "--keep-codes")
    assert outcome.status == 0 and "took -999" not in outcome.err
    assert "3 value(s) of -999" in outcome.err
