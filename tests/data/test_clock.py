import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import segflow
from segflow.data.input_series import read_series

HOURS = pd.date_range("2021-03-27 22:00", periods=8, freq="h", tz="Europe/Paris")
DAYS = [datetime.date(2021, 3, day) for day in range(1, 9)]
SPANS = HOURS - HOURS[0]


def arrow(values, kind=None):
    return pd.Index(pd.arrays.ArrowExtensionArray(pa.array(list(values), kind)))


KINDS = {
    "arrow timestamps": (arrow(HOURS.tz_convert(None), pa.timestamp("ms")), 3600),
    "arrow timestamps with a zone": (arrow(HOURS), 3600),
    "arrow durations": (arrow(SPANS, pa.duration("ms")), 3600),
    "arrow date32": (arrow(DAYS, pa.date32()), 86400),
    "arrow date64": (arrow(DAYS, pa.date64()), 86400),
    "arrow clock times": (arrow(datetime.time(hour) for hour in range(8)), 3600),
    "arrow strings": (arrow(map(str, DAYS)), 86400),
    "mixed offsets": (pd.Index([x.isoformat() for x in HOURS]), 3600),
    "mixed zones": (pd.Index([datetime.datetime.fromisoformat(str(x)) for x in HOURS]), 3600),
    "categories": (pd.CategoricalIndex(HOURS), 3600),
    "timedelta objects": (pd.Index(SPANS.to_pytimedelta(), dtype=object), 3600),
    "old strings": (pd.Index([f"1500-01-0{day}" for day in range(1, 9)]), 86400),
    "old dates": (pd.Index([day.replace(year=1500) for day in DAYS]), 86400),
    "old periods": (pd.period_range("1500-01-01", periods=8, freq="D"), 86400),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_time_reaches_the_model_as_seconds(kind):
    times, step = KINDS[kind]
    values = np.arange(8.0)
    for series in (read_series(pd.Series(values, times)), read_series(values, pd.Series(times))):
        assert series.times.tolist() == (step * values).tolist()
        assert series.trajectory.is_dated
        assert series.clock.read(times[3:5]).tolist() == [3 * step, 4 * step]


def test_one_offset_is_kept():
    index = read_series([1, 2], ["2021-01-01T09:00+09:00", "2021-01-01T10:00+09:00"]).index
    assert index.hour.tolist() == [9, 10]


@pytest.mark.parametrize(("first", "unit"), [(1700, "ns"), (1000, "s")])
def test_a_span_of_centuries(steps, first, unit):
    times = (np.datetime64(f"{first}-01-01") + 1461 * np.arange(130)).astype(f"M8[{unit}]")
    assert read_series(steps, times, time_unit="D").times[-1] == 1461 * 129
    result = segflow.segment(steps, times, model="trend")
    assert result.changepoints == [40, 90]
    assert result.predict(times[-1:]) == pytest.approx(-2, abs=0.2)
    curve = next(x for x in result.plot().axes[0].lines if x.get_label() == "reconstruction")
    assert curve.get_ydata()[-1] == pytest.approx(-2, abs=0.2)
