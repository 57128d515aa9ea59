import io
import sys
import zlib

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest

from segflow import SegflowError

Y = [3.0, 1.0, 4.0, 1.0, 5.0, 9.0]
STEPS = np.arange(6)


def hdf5(build):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        build(file)
    return buffer.getvalue()


def described_hdf5(**variables):
    """Each is its stored values and its attributes."""

    def build(file):
        for name, (values, attributes) in variables.items():
            file.create_dataset(name, data=values).attrs.update(attributes)

    return hdf5(build)


def netcdf(build, form="NETCDF4"):
    file = netCDF4.Dataset("test", "w", format=form, memory=0)
    file.createDimension("time", None)
    build(file)
    return bytes(file.close())


def described_netcdf(form="NETCDF4", **variables):
    def build(file):
        for name, (values, attributes) in variables.items():
            fill = attributes.get("_FillValue")
            variable = file.createVariable(name, values.dtype, "time", fill_value=fill)
            variable[:] = values
            variable.setncatts({k: x for k, x in attributes.items() if k != "_FillValue"})

    return netcdf(build, form)


def classic(**variables):
    return described_netcdf("NETCDF3_CLASSIC", **variables)


@pytest.mark.parametrize("save", [described_hdf5, described_netcdf, classic])
def test_gaps_scale_and_offset(read, save):
    packing = {"scale_factor": 0.5, "add_offset": 10.0, "_FillValue": np.int16(-1)}
    packing |= {"missing_value": np.int16(-2), "valid_max": np.int16(99)}
    stored = np.array([4, -1, 6, -2, 100, 0], dtype="i2")
    single = np.array([1, -999.9, 2, 1, 4, 3], dtype="f4"), {"missing_value": np.float32(-999.9)}
    found = read(save(time=(STEPS / 2, {}), y=(stored, packing), z=single))
    assert found.times == (STEPS / 2).tolist()
    np.testing.assert_array_equal(found.frame["y"], [12, np.nan, 13, np.nan, np.nan, 10])
    assert found.frame["z"].isna().tolist() == [False, True, False, False, False, False]


@pytest.mark.parametrize(
    ("units", "stored", "first", "step"),
    [
        ("days since 1850-01-01", 60_000 + STEPS / 24, "2014-04-11", "h"),
        ("hours since 1-1-1 00:00:0.0", 17_067_072.0 + 6 * STEPS, "1948-01-01", "6h"),
        ("s since 2020-01-01 00:00:00 -6:00", STEPS.astype("i2"), "2020-01-01 06:00", "s"),
        ("minutes since 2020-01-01T12:00:00Z", STEPS.astype("f4"), "2020-01-01 12:00", "min"),
        ("ms since 2020-01-01", STEPS, "2020-01-01", "ms"),
        (
            "nanoseconds since 1970-01-01",
            1_600_000_000 * 10**9 + STEPS * 1000,
            "2020-09-13 12:26:40",
            "us",
        ),
    ],
)
def test_time_units(read, units, stored, first, step):
    content = described_hdf5(a=(np.array(Y), {}), when=(stored, {"units": units}))
    assert read(content).times == pd.date_range(first, periods=6, freq=step).tolist()


@pytest.mark.parametrize(
    "attributes",
    [{"units": "days since 2000-01-01", "calendar": "360_day"}, {"units": "months since 2000-01"}],
)
def test_times_that_are_no_real_dates_stay_numbers_and_say_so(read, attributes):
    found = read(described_netcdf(time=(STEPS * 30.0, attributes), y=(np.array(Y), {})))
    assert found.times == (STEPS * 30).tolist()
    assert f"'time' is left in {attributes['units']}" in found.summary


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT_DATA"])
def test_stations_are_channels_named_by_the_file(read, form):
    def build(file):
        for name, length in {"station": 9, "letter": 2, "edge": 2, "height": 1}.items():
            file.createDimension(name, length)
        time = file.createVariable("time", "f8", "time")
        time[:], time.units, time.bounds = STEPS, "days since 2021-03-11", "edges"
        file.createVariable("edges", "f8", ("time", "edge"))[:] = np.c_[STEPS, STEPS + 1]
        file.createVariable("lat", "f8", "station")[:] = np.arange(9)
        names = file.createVariable("name", "S1", ("station", "letter"))
        names[:] = np.array([["s", x] for x in "abcdefghi"], "S1")
        rain = file.createVariable("rain", "f4", ("time", "height", "station"))
        rain[:5] = np.outer(Y[:5], np.arange(1, 10))[:, None]

    found = read(netcdf(build, form))
    assert found.times == pd.date_range("2021-03-11", periods=6).tolist()
    assert list(found.channels) == [f"rain[s{x}]" for x in "abcdefghi"]
    # The last day was never written.
    picked = read(netcdf(build, form), columns=["rain[sb]"]).frame
    np.testing.assert_array_equal(picked["rain[sb]"], [6, 2, 8, 2, 10, np.nan])


def test_a_classic_file_that_is_mostly_header(read, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.history = "x" * 3000
        file.createVariable("y", "f4", file.createDimension("time", 6))[:] = Y
    content = (tmp_path / "a.nc").read_bytes()
    assert read(content).channels == {"y": Y}
    with pytest.raises(SegflowError, match="cut short"):
        read(content[: content.index(np.array(Y[-2:], ">f4").tobytes())])


def test_a_point_of_a_grid_is_picked_by_its_coordinates(read):
    def build(file):
        for name in ("lat", "lon"):
            file.createDimension(name, 40)
            file.createVariable(name, "f4", name)[:] = np.arange(40) / 10
        grid = np.multiply.outer(Y, np.arange(1600).reshape(40, 40))
        file.createVariable("tas", "f4", ("time", "lat", "lon"), zlib=True)[:] = grid

    found = read(netcdf(build), columns=["tas[0.1][0.2]"])
    assert found.channels == {"tas[0.1][0.2]": [42 * y for y in Y]}
    assert read(netcdf(build), columns=["tas[0.1]"]).frame.iloc[1].tolist() == list(range(40, 80))
    with pytest.raises(SegflowError, match=r"--columns 'tas\[0\]\[0\]'"):
        read(netcdf(build))
    with pytest.raises(SegflowError, match=r"no place '0\.15'.*0, 0\.3, 0\.6"):
        read(netcdf(build), columns=["tas[0.15]"])


def test_a_map_is_no_series_unless_that_is_asked_for(read):
    def build(file):
        axes = file.createDimension("lat", 5), file.createDimension("lon", 6)
        file.createVariable("tas", "f4", axes)[:] = np.outer(Y[:5], Y)

    with pytest.raises(SegflowError, match="no evident time"):
        read(netcdf(build))
    assert read(netcdf(build), columns=["tas"]).frame.shape == (6, 5)


def test_groups_tables_and_text(read):
    def build(file):
        file["a/timestamps"], file["a/data"] = STEPS / 2, np.array(Y, ">f4")
        h5py.h5d.create(file.id, b"odd", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((6,)))
        file["a/alias"] = h5py.SoftLink("/a/data")
        rows = [(f"2021-03-1{n}", y) for n, y in enumerate(Y)]
        file["log"] = np.array(rows, [("day", h5py.string_dtype()), ("y", float)])

    with pytest.raises(SegflowError, match=r"'a/data' \(6\).*'log/y' \(6\)"):
        read(hdf5(build))
    found = read(hdf5(build), columns=["/a/data"])
    assert (found.times, found.channels) == ((STEPS / 2).tolist(), {"/a/data": Y})
    assert read(hdf5(build), columns=["y"]).times[0] == pd.Timestamp("2021-03-10", tz="UTC")


@pytest.mark.parametrize("fill", [None, -9.0])
def test_what_was_never_written_is_missing_or_noted(read, fill):
    def build(file):
        file.create_dataset("y", (5000,), float, chunks=(2,), fillvalue=fill)[4994:] = Y

    found = read(hdf5(build))
    assert found.channels["y"][4994:] == Y
    assert ("4994 missing" if fill else "never written") in found.summary


@pytest.mark.parametrize("is_netcdf", [False, True])
@pytest.mark.parametrize("way", ["link", "soft link", "storage", "virtual"])
def test_another_file_is_never_read(read, tmp_path, way, is_netcdf):
    (tmp_path / "raw").write_bytes(np.array(Y).tobytes())
    (other := tmp_path / "other.h5").write_bytes(hdf5(lambda file: file.update(y=Y)))

    def build(file):
        if is_netcdf:
            file.attrs["_NCProperties"] = "version=2"
        if way == "link":
            file["y"] = h5py.ExternalLink(other, "y")
        elif way == "soft link":
            file["y"], file["z"] = h5py.SoftLink("/z/y"), h5py.ExternalLink(other, "/")
        elif way == "storage":
            file.create_dataset("y", (6,), float, external=[(tmp_path / "raw", 0, 48)])
        else:
            layout = h5py.VirtualLayout((6,), float)
            layout[:] = h5py.VirtualSource(other, "y", (6,))
            file.create_virtual_dataset("y", layout)

    with pytest.raises(SegflowError, match=r"'y'.{2,4}(stored in another file|a link)"):
        read(hdf5(build), columns=["y"])


def overfull_chunk(file):
    dataset = file.create_dataset("y", (1000,), float, chunks=(1000,), compression="gzip")
    dataset.id.write_direct_chunk((0,), zlib.compress(bytes(30_000), level=0))


def long_texts(file):
    file.create_dataset("y", (10**5,), h5py.string_dtype(), fillvalue="x" * 1000, chunks=(10**4,))


def circle(file):
    group = file.create_group("a")
    group["again"] = group


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda file: file.create_dataset("y", (10**6, 999), float, chunks=True), "cells"),
        (lambda file: file.create_dataset("y", (6,), float, maxshape=[None], chunks=10**8), "past"),
        (overfull_chunk, "past its stated size"),
        (long_texts, "unpacks past"),
        (circle, "levels deep"),
    ],
    ids=["sparse", "large chunk", "overfull chunk", "long texts", "circle"],
)
def test_the_limits_hold_before_unpacking(read, monkeypatch, build, message):
    monkeypatch.setattr("segflow.interfaces.reader.MAX_UNPACKED_BYTES", 10**6)
    with pytest.raises(SegflowError, match=message):
        read(hdf5(build))


@pytest.mark.parametrize(
    ("save", "module", "extra"),
    [
        (described_hdf5, "h5py", "hdf5"),
        (classic, "netCDF4", "netcdf"),
        (described_netcdf, "h5py", "netcdf"),
    ],
)
def test_a_missing_extra_is_named(read, monkeypatch, save, module, extra):
    content = save(y=(np.array(Y), {}))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SegflowError, match=rf'pip install "\.\[{extra}\]"'):
        read(content)
