"""Small files that unpack hugely: each must be read, or clearly refused, in 5 s and 1 GB.

    python tests/benchmarks/file_limits.py [WORD ...]

The words pick files by name. Each is built and then read in a process of its own, under a cap on
memory. The time is that process's CPU time, imports included, and the memory is its peak.
"""

import io
import json
import resource
import struct
import subprocess
import sys
import tempfile
import zipfile
import zlib
from pathlib import Path

import numpy as np

MAX_SECONDS, MAX_MB = 5, 1024
# Address space, of which libraries reserve far more than they use.
CAP_BYTES = 3 * 2**30
ROWS = 40_000
LAST_ROW, LAST_COLUMN = 1_048_576, "XFD"
NOTE = "The probe was cleaned and checked against the reference. " * 100
# For each name, what builds the file, and the rows that it must give. None is a refusal.
FILES = {}


def case(name, rows=None):
    def add(build):
        FILES[name] = build, rows
        return build

    return add


def level(row):
    return round(row % 7 / 10 + 5 * (row > 50), 1)


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@case("csv: 5,000 trailing commas in the header", ROWS)
def trailing_commas():
    lines = ["t,y" + "," * 5000, *(f"{row},{level(row)}" for row in range(ROWS))]
    return "\n".join(lines).encode()


def inline(place, text):
    return f'<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>'


def xlsx(rows, beside=lambda number: "", below="", after="", other_sheet="", is_marked=False):
    """A table of t and y. The rest is XML: beside a row, below the rows, and after them."""
    import openpyxl

    book = openpyxl.Workbook()
    book.create_sheet("other")["A1"].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")
    with zipfile.ZipFile(io.BytesIO(saved(book.save))) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    # A raised mark, which only rich text tells from the name.
    mark = '<r><rPr><vertAlign val="superscript"/></rPr><t>1</t></r>' * is_marked
    name = f'<c r="B1" t="inlineStr"><is><r><t>flow</t></r>{mark}</is></c>'
    lines = [f'<row r="1">{inline("A1", "t")}{name}{beside(1)}</row>']
    for n in range(2, rows + 2):
        cells = f'<c r="A{n}"><v>{n}</v></c><c r="B{n}"><v>{level(n)}</v></c>'
        lines.append(f'<row r="{n}">{cells}{beside(n)}</row>')
    sheet = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    sheet += "<sheetData>{}</sheetData>{}</worksheet>"
    files["xl/worksheets/sheet1.xml"] = sheet.format("".join(lines) + below, after)
    files["xl/worksheets/sheet2.xml"] = sheet.format(other_sheet, "")
    return zipped(files)


def xlsx_note(*rows):
    return xlsx(ROWS, lambda n: inline(f"{LAST_COLUMN}{n}", "checked") * (not rows or n in rows))


case("xlsx: no oddity, for comparison", ROWS)(lambda: xlsx(ROWS))
case("xlsx: a note in the last column, by the header", ROWS)(lambda: xlsx_note(1))
case("xlsx: a note in the last column, by a late row", ROWS)(lambda: xlsx_note(ROWS - 5))
case("xlsx: a note in the last column of every row", ROWS)(xlsx_note)


@case("xlsx: a merged range to the sheet's corner", 100)
def merged():
    ranges = f'<mergeCells><mergeCell ref="D1:{LAST_COLUMN}{LAST_ROW}"/></mergeCells>'
    return xlsx(100, after=ranges, is_marked=True)


@case("xlsx: a formatted empty cell in the last column of every row", ROWS)
def formatted_edge():
    return xlsx(ROWS, lambda n: f'<c r="{LAST_COLUMN}{n}" s="1"/>', is_marked=True)


@case("xlsx: 10 million formatted empty cells", 1000)
def formatted_block():
    from openpyxl.utils import get_column_letter

    cells = "".join(f'<c r="{get_column_letter(n)}#" s="1"/>' for n in range(3, 10_003))
    return xlsx(1000, lambda n: cells.replace("#", str(n)))


@case("xlsx: formatted empty rows to the sheet's foot", 100)
def formatted_rows():
    row = '<row r="{0}" s="1" customFormat="1"><c r="A{0}" s="1"/></row>'
    return xlsx(100, below="".join(map(row.format, range(102, LAST_ROW + 1))))


@case("xlsx: a coloured cell in the corner of another sheet", 100)
def coloured_cell():
    corner = f'<row r="{LAST_ROW}"><c r="{LAST_COLUMN}{LAST_ROW}" s="1"/></row>'
    return xlsx(100, other_sheet=corner, is_marked=True)


@case("xlsx: a note in the sheet's corner", 100)
def xlsx_far_cell():
    return xlsx(100, below=f'<row r="{LAST_ROW}">{inline(f"{LAST_COLUMN}{LAST_ROW}", "x")}</row>')


@case("xls: a note in the last column", ROWS)
def xls_note():
    import xlwt

    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for row, cells in enumerate([("t", "y"), *((n, level(n)) for n in range(ROWS))]):
        sheet.write(row, 0, cells[0])
        sheet.write(row, 1, cells[1])
    sheet.write(0, 255, "checked")
    return saved(book.save)


ODS_NUMBER = '<table:table-cell office:value-type="float" office:value="{}"/>'.format


def ods_row(cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'


def ods_text(text, gap=0, repeats=1):
    empty = f'<table:table-cell table:number-columns-repeated="{gap}"/>' * bool(gap)
    cell = f'<table:table-cell table:number-columns-repeated="{repeats}" office:value-type="string"'
    return f"{empty}{cell}><text:p>{text}</text:p></table:table-cell>"


def ods(rows, beside_header="", below=""):
    lines = [ods_row(ods_text("t") + ods_text("y") + beside_header)]
    lines += [ods_row(ODS_NUMBER(n) + ODS_NUMBER(level(n))) for n in range(rows)]
    table = f'<table:table table:name="data">{"".join(lines)}{below}</table:table>'
    body = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
    files = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}
    files["content.xml"] = f"<office:document-content>{body}</office:document-content>"
    return zipped(files | {"META-INF/manifest.xml": "<manifest:manifest/>"})


case("ods: a note in the last column", ROWS)(lambda: ods(ROWS, ods_text("checked", gap=16_381)))
case("ods: a long text repeated 20 million times")(
    lambda: ods(100, below=ods_row(ods_text(NOTE, repeats=20), 10**6))
)
case("ods: a long text repeated 20,000 times, just within the limit", 20_100)(
    lambda: ods(100, ods_text("note"), ods_row(ODS_NUMBER(100) * 2 + ods_text(NOTE), 20_000))
)
case("ods: a far cell, in row 1,000,000 and column 29", 100)(
    lambda: ods(100, below=ods_row("", 10**6) + ods_row(ods_text("x", gap=28)))
)
case("ods: a far cell, in the sheet's corner", 100)(
    lambda: ods(100, below=ods_row("", LAST_ROW - 102) + ods_row(ods_text("x", gap=16_383)))
)


def parquet(rows, extra, **options):
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pa.table({"t": np.arange(rows), "y": np.arange(rows) % 7 / 10, "extra": extra})
    options |= {"compression": "zstd", "store_schema": False}
    return saved(lambda file: pq.write_table(table, file, **options))


def repeated(text, rows):
    import pyarrow as pa

    return pa.DictionaryArray.from_arrays(np.zeros(rows, dtype=np.int32), [text])


case("parquet: a long note repeated a million times", 10**6)(
    lambda: parquet(10**6, repeated(NOTE, 10**6))
)
case("parquet: a note of 100 letters, which is kept, repeated a million times", 10**6)(
    lambda: parquet(10**6, repeated(NOTE[:100], 10**6))
)


@case("parquet: a long note stored as differences", 200_000)
def differences():
    import pyarrow as pa

    notes = pa.chunked_array([pa.array([NOTE] * 1000)] * 200)
    encoding = {"use_dictionary": False, "column_encoding": {"extra": "DELTA_BYTE_ARRAY"}}
    return parquet(200_000, notes, **encoding)


@case("parquet: a list column of 300 million zeros", 3000)
def lists():
    import pyarrow as pa

    part = pa.FixedSizeListArray.from_arrays(np.zeros(10**7), 10**5).cast(pa.list_(pa.float64()))
    return parquet(3000, pa.chunked_array([part] * 30), row_group_size=100)


case("json: a million brackets deep")(lambda: b"[" * 10**6 + b"]" * 10**6)
case("json: 60 million empty lists")(lambda: b"[" + b"[]," * 60_000_000 + b"[]]")
case("json: 30,000 records, each with a key of its own")(
    lambda: json.dumps([{"t": n, f"y{n}": 1.5} for n in range(30_000)]).encode()
)
case("json: one list of 30,000 among 30,000 short ones")(
    lambda: json.dumps([[1.5] * 30_000, *[[1.5]] * 30_000]).encode()
)


def mat(kind, shape, data_bytes=0):
    """A MAT-file of v7 with one variable: a header and so many zero bytes."""
    from scipy.io import savemat

    header = struct.pack("<4I2I2i2H4s", 6, 8, kind, 0, 5, 8, *shape, 1, 1, b"x")
    header += struct.pack("<2I", 9, data_bytes) * bool(data_bytes)
    packer = zlib.compressobj()
    packed = packer.compress(struct.pack("<2I", 14, len(header) + data_bytes) + header)
    packed += b"".join(packer.compress(bytes(10**6)) for _ in range(data_bytes // 10**6))
    packed += packer.flush()
    opening = saved(lambda file: savemat(file, {}))
    return opening + struct.pack("<2I", 15, len(packed)) + packed


case("mat: 2 GB of zeros, compressed")(lambda: mat(6, (250_000, 1000), 2 * 10**9))
case("mat: a cell array that claims a billion cells")(lambda: mat(1, (10**5, 10**4)))


def hdf5(**dataset):
    import h5py

    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.create_dataset("y", **dataset)
    return buffer.getvalue()


case("hdf5: 10 billion values that were never written")(
    lambda: hdf5(shape=(10**6, 10**4), dtype="f8", chunks=(1000, 10))
)
case("hdf5: 100 values in a chunk of 800 MB")(
    lambda: hdf5(data=np.arange(100.0), maxshape=(None,), chunks=(10**8,), compression="gzip")
)
case("hdf5: 200,000 chunks of one value", 200_000)(
    lambda: hdf5(data=np.arange(200_000.0) % 7, chunks=(1,))
)
case("hdf5: a long text as the fill of a million rows")(
    lambda: hdf5(shape=(10**6,), dtype=np.dtype("S5700"), fillvalue=NOTE.encode())
)


@case("hdf5: a chunk of 800 bytes that unpacks to 2 GB")
def overfull_chunk():
    import h5py

    packer = zlib.compressobj()
    packed = b"".join(packer.compress(bytes(10**6)) for _ in range(2000)) + packer.flush()
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        dataset = file.create_dataset("y", (100,), "f8", chunks=(100,), compression="gzip")
        dataset.id.write_direct_chunk((0,), packed)
    return buffer.getvalue()


@case("netcdf: 10 billion values that were never written")
def sparse_netcdf():
    import netCDF4

    file = netCDF4.Dataset("sparse", "w", memory=0)
    file.createDimension("time", 10**6)
    file.createDimension("station", 10**4)
    file.createVariable("y", "f8", ("time", "station"), zlib=True)
    return bytes(file.close())


@case("wav: 10 million samples")
def long_wav():
    from scipy.io import wavfile

    return saved(lambda file: wavfile.write(file, 8000, np.zeros(10**7, dtype=np.int16)))


def read(path):
    resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
    from segflow import SegflowError
    from segflow.tables import ReadOptions, read_table

    try:
        table = read_table(path, ReadOptions())
        rows, said = len(table.series[0].frame), table.summary
    except SegflowError as error:
        rows, said = None, str(error).removeprefix(f"{path}: ")
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(json.dumps([rows, said, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024]))


def measure(name, path):
    """Whether the file passes."""
    subprocess.run([sys.executable, __file__, "--build", name, path], check=True)
    child = subprocess.run([sys.executable, __file__, "--read", path], capture_output=True)
    if child.returncode:
        print(f"FAILED {name}: status {child.returncode}, {child.stderr.splitlines()[-1:]}")
        return False
    rows, said, seconds, peak = json.loads(child.stdout)
    is_clear = rows is not None or any(x in said for x in ("limit", "past", "deep"))
    passes = rows == FILES[name][1] and is_clear and seconds < MAX_SECONDS and peak < MAX_MB
    cost = f"{seconds:4.1f} s {peak:5.0f} MB"
    size = f"{path.stat().st_size / 1024:,.0f} KB"
    print(f"{'ok' if passes else 'FAILED':6} {cost}  {name} ({size})\n{'':24}{said}", flush=True)
    return passes


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--build", name, path]:
            Path(path).write_bytes(FILES[name][0]())
        case ["--read", path]:
            read(path)
        case words:
            names = [name for name in FILES if not words or any(x in name for x in words)]
            with tempfile.TemporaryDirectory() as folder:
                passed = [measure(name, Path(folder) / "file") for name in names]
            sys.exit(not all(passed))
