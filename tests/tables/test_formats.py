"""Workbooks, archives and Parquet."""

import datetime
import gzip
import io
import tarfile
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from odf import office, style, table, text
from odf.opendocument import OpenDocumentSpreadsheet
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import segflow
from segflow.tables import ReadOptions, read_table
from segflow.tables.formats import source, workbooks

DAYS = pd.date_range("2021-03-11", periods=4)
FRAME = pd.DataFrame({"date": DAYS, "flow": [1234.5, -2.25, np.nan, 40.0]})
CSV = FRAME.to_csv(index=False)
ROWS = [["date", "flow"], *FRAME.astype(object).replace(np.nan, None).to_numpy().tolist()]


def xls(rows, layout="yyyy-mm-dd", is_1904=False):
    """The first column has the number format `layout`. A list is runs of rich text."""
    book = xlwt.Workbook()
    book.dates_1904 = is_1904
    sheet, style = book.add_sheet("data"), xlwt.easyxf(num_format_str=layout)
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            write = sheet.write_rich_text if isinstance(cell, list) else sheet.write
            write(row, column, cell, *[style] * (column == 0))
    return book.save


def xlsx(rows, layout, is_1904=False):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1) if is_1904 else book.epoch
    for number, cells in enumerate(rows, start=1):
        book.active.append(cells)
        book.active.cell(number, 1).number_format = layout
    return book.save


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def ods(rows):
    """From the XML of its rows."""
    table = f'<table:table table:name="data">{rows}</table:table>'
    body = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
    files = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}
    files["content.xml"] = f"<office:document-content>{body}</office:document-content>"
    return zipped(files | {"META-INF/manifest.xml": "<manifest:manifest/>"})


def ods_row(*cells, repeats=1):
    opening = f'<table:table-row table:number-rows-repeated="{repeats}">'
    return f"{opening}{''.join(cells)}</table:table-row>"


def ods_text(xml):
    return f'<table:table-cell office:value-type="string"><text:p>{xml}</text:p></table:table-cell>'


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def tarred(buffer):
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


def parquet(**columns):
    return partial(pq.write_table, pa.table({"date": DAYS, "flow": FRAME["flow"]} | columns))


def arrow_backed(kind):
    return FRAME.astype({"date": pd.ArrowDtype(kind), "flow": "double[pyarrow]"}).to_parquet


FORMS = {
    "xls": xls(ROWS),
    "xls from a mac": xls(ROWS, is_1904=True),
    "ods": partial(FRAME.to_excel, engine="odf", startrow=2, startcol=1, index=False),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "zip": zipped({"a/flow.csv": CSV, "__MACOSX/a/._flow.csv": "x", "README.txt": "1,2"}),
    "zip with metadata": zipped({"Metadata_API.csv": "a,b\n1,2", "API.csv": CSV}),
    "zipped workbook": zipped({"flow.xlsx": saved(partial(FRAME.to_excel, index=False))}),
    "arrow timestamps": arrow_backed(pa.timestamp("us")),
    "arrow dates": arrow_backed(pa.date32()),
    "plain dates": parquet(date=DAYS.date),
    "binary": parquet(key=[b"\xff\xfe", b"\x80a", None, b"\0"]),
    "binary dates": parquet(date=[str(x).encode() for x in DAYS.date]),
    "nested": parquet(tags=[[1], [2, 3], None, []], place=[{"x": 1}] * 4),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_reads_as_the_same_series(read, form):
    (series,) = read(FORMS[form]).series
    assert isinstance(series.frame.index, pd.DatetimeIndex)
    assert series.frame.index.tz_localize(None).tolist() == DAYS.tolist()
    np.testing.assert_array_equal(series.frame, FRAME[["flow"]])
    assert series.examples("D")[0].times.tolist() == [0, 1, 2, 3]


# Past day 60, where Excel's calendar has a day too many.
HOURS = np.arange(0, 64 * 24, 8)
ELAPSED = [["elapsed", "y"], *([hour / 24, hour % 7] for hour in HOURS.tolist())]
CELL = '<table:table-cell office:value-type="{}" office:{}="{}"/>'


@pytest.mark.parametrize(
    "content",
    [
        *(save(ELAPSED, x) for save in (xls, xlsx) for x in ("h:mm:ss", "[h]:mm:ss")),
        xls(ELAPSED, "h:mm", is_1904=True),
        xlsx(ELAPSED, "h:mm", is_1904=True),
        ods(
            "".join(
                f"<table:table-row>{CELL.format('time', 'time-value', f'PT{x:02d}H00M00S')}"
                f"{CELL.format('float', 'value', x % 7)}</table:table-row>"
                for x in HOURS
            )
        ),
        pd.read_excel(io.BytesIO(saved(xlsx(ELAPSED, "h:mm:ss"))), engine="openpyxl").to_csv(
            index=False
        ),
    ],
    ids=["xls", "xls [h]", "xlsx", "xlsx [h]", "xls 1904", "xlsx 1904", "ods", "through pandas"],
)
def test_elapsed_times_run_on_past_a_day(read, content):
    (series,) = read(content).series
    assert series.frame.index.tolist() == pd.to_timedelta(HOURS, "h").tolist()
    assert series.written_times[5] == "40:00:00"


def test_elapsed_times_in_a_frame_that_pandas_read():
    frame = pd.read_excel(io.BytesIO(saved(xlsx(ELAPSED[:20], "h:mm:ss"))), engine="openpyxl")
    times = segflow.segment(frame, scorer="l2").to_frame()["time"]
    assert times.tolist() == pd.to_timedelta(HOURS[:19], "h").tolist()


# A pair is text and its raised ending.
MARKED = [["Year", ("Output", "3"), ("km", "2")], [1941, 7, 1], [("1942", "8"), ("12", "4"), 2]]
MARKED += [[1943, 9, 1]]


def with_pairs(rows, spell):
    return [[spell(*cell) if isinstance(cell, tuple) else cell for cell in row] for row in rows]


def marked_xls(rows):
    raised = xlwt.easyfont("escapement superscript")
    return xls(with_pairs(rows, lambda text, mark: [text, (mark, raised)]), "General")


def marked_xlsx(rows):
    raised = InlineFont(vertAlign="superscript")
    return xlsx(with_pairs(rows, lambda x, mark: CellRichText(x, TextBlock(raised, mark))), "0")


def marked_ods(rows):
    book, sheet = OpenDocumentSpreadsheet(), table.Table(name="data")
    raised = style.Style(name="T1", family="text")
    raised.addElement(style.TextProperties(textposition="super 58%"))
    book.automaticstyles.addElement(raised)
    book.spreadsheet.addElement(sheet)
    sheet.addElement(table.TableRow(numberrowsrepeated=2))
    for cells in rows:
        sheet.addElement(row := table.TableRow())
        row.addElement(table.TableCell(numbercolumnsrepeated=2))
        for cell in cells:
            words, *marks = cell if isinstance(cell, tuple) else [cell]
            row.addElement(box := table.TableCell(valuetype="string"))
            box.addElement(note := office.Annotation())
            note.addElement(text.P(text="a comment"))
            box.addElement(line := text.P(text=str(words)))
            for mark in marks:
                line.addElement(text.Span(stylename=raised, text=mark))
    return book.write


@pytest.mark.parametrize("save", [marked_xls, marked_xlsx, marked_ods])
def test_raised_marks_are_no_digits(read, save):
    assert read(save(MARKED)).series[0].frame.to_dict() == {
        "Output": {1941: 7, 1942: 12, 1943: 9},
        "km2": {1941: 1, 1942: 2, 1943: 1},
    }
    with pytest.raises(segflow.SegflowError, match=r"'10\^4'"):
        read(save([*MARKED, [1944, ("10", "4"), 3]]))


def test_raised_marks_in_an_xlsx_from_excel(read):
    with zipfile.ZipFile(io.BytesIO(saved(xlsx([["t", "y"], [1, 7], [2, 999]], "0")))) as book:
        files = {name: book.read(name).decode() for name in book.namelist()}
    # Excel keeps text in a table of its own, which openpyxl does not write.
    sheet, types = "xl/worksheets/sheet1.xml", "[Content_Types].xml"
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    part = f'<Override PartName="/xl/text.xml" ContentType="{kind}"/>'
    files[types] = files[types].replace("<Override", part + "<Override", 1)
    files[sheet] = files[sheet].replace('t="n"><v>999', 't="s"><v>0')
    files["xl/text.xml"] = (
        '<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        '<si><r><t>12</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>4</t></r></si></sst>'
    )
    assert read(zipped(files)).series[0].frame["y"].tolist() == [7, 12]


def test_ods_durations_in_every_spelling(read):
    spellings = {"-P1DT2H": -93_600, "-PT00H05M00S": -300, "PT0.5S": 0.5, "PT5M": 300}
    spellings |= {"PT2H": 7200, "P1D": 86_400, "P1DT2H": 93_600, "P0Y0M2DT0H0M0S": 172_800}
    rows = [
        ods_row(CELL.format("time", "time-value", x), CELL.format("float", "value", len(x)))
        for x in spellings
    ]
    (series,) = read(ods("".join(rows))).series
    assert series.frame.index.total_seconds().tolist() == list(spellings.values())


def test_the_kinds_of_ods_cell():
    error = '<table:table-cell office:value="0" calcext:value-type="error"/>'
    drawing = f"<draw:frame><table:table>{ods_row(ods_text('aside'))}</table:table></draw:frame>"
    cells = {
        CELL.format("percentage", "value", "0.25"): "0.25",
        CELL.format("date", "date-value", "2021-03-11T06:30:00"): "2021-03-11 06:30:00",
        CELL.format("boolean", "boolean-value", "false"): "False",
        CELL.format("time", "time-value", "P1M"): "P1M",
        error: "#N/A",
        "<table:covered-table-cell/>": "",
        ods_text(f"a</text:p>{drawing}<text:p>b"): "a\nb",
        ods_text('a<text:s text:c="2000000000"/>b'): "a" + " " * 20 + "b",
    }
    sheets = workbooks.read_sheets(ods(ods_row(*cells, repeats=2)), "ods", None)
    assert sheets == {"data": [list(cells.values())] * 2}


def test_a_hidden_ods_sheet_is_read_only_by_name():
    book, hidden = OpenDocumentSpreadsheet(), style.Style(name="ta2", family="table")
    hidden.addElement(style.TableProperties(display="false"))
    book.automaticstyles.addElement(hidden)
    book.automaticstyles.addElement(shown := style.Style(name="ta1", family="table"))
    book.spreadsheet.addElement(old := table.Table(name="old", stylename=hidden))
    old.addElement(table.TableRowGroup(display="false"))  # collapsed rows, which hide no sheet
    book.spreadsheet.addElement(table.Table(name="new", stylename=shown))
    assert list(workbooks.read_sheets(saved(book.write), "ods", None)) == ["new"]
    assert list(workbooks.read_sheets(saved(book.write), "ods", "old")) == ["old"]


def test_far_cells_and_bare_formats_do_not_pad_a_sheet():
    book = openpyxl.Workbook()
    sheet, raised = book.active, TextBlock(InlineFont(vertAlign="superscript"), "1")
    sheet["A1"], sheet["C1"], sheet["A3"] = CellRichText("year", raised), "y", 1990
    sheet["XFD3000"] = "checked"
    for cell in (sheet["B1"], sheet["A2"], sheet["Z3"], book.create_sheet("other")["XFD1048576"]):
        cell.number_format = "0.0"
    sheet.merged_cells.add("E1:XFC1048576")
    rows = [["year", "", "y"], [], ["1990"], *[[]] * 2996, ["", "", "", "", "checked"]]
    assert workbooks.read_sheets(saved(book.save), "xlsx", None) == {"Sheet": rows, "other": []}


def test_an_empty_xlsx_cell_keeps_the_place_of_one_that_states_none():
    with zipfile.ZipFile(io.BytesIO(saved(xlsx([[None, 7]], "0.0")))) as book:
        files = {name: book.read(name).replace(b' r="B1"', b"") for name in book.namelist()}
    assert workbooks.read_sheets(zipped(files), "xlsx", None) == {"Sheet": [["", "7"]]}


def test_a_line_below_a_long_gap_keeps_its_number(read):
    cells = [("t", "y"), *((str(n), "?!" if n == 6 else str(n % 3)) for n in range(9))]
    rows = [ods_row(*map(ods_text, pair)) for pair in cells]
    with pytest.raises(segflow.SegflowError, match="Line 5009: "):
        read(ods(ods_row(ods_text("Title")) + ods_row(repeats=5000) + "".join(rows)))


def test_one_of_a_zips_tables_is_chosen_by_name(read):
    content = zipped({"d/a.csv": "t,y\n1,2\n2,3\n", "d/b.csv": CSV})
    with pytest.raises(segflow.SegflowError, match=r"2 tables.*--sheet.*d/b.csv"):
        read(content)
    assert list(read(content, sheet="b.csv").series[0].frame) == ["flow"]


REPEATED = (
    '<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
    'table:number-columns-repeated="90" office:value-type="float" office:value="1"/>'
    "</table:table-row>"
)
REFUSED = {
    "large gzip": (gzip.compress(b"1\n" * 10**6), "past the limit of 256 MB"),
    "large zip": (zipped({"a.csv": b"1\n" * 10**6}), "past the limit of 256 MB"),
    "repeated cells": (ods(REPEATED), "30,000,000 cells"),
    "repeated text": (ods(ods_row(ods_text("x" * 5000), repeats=10**6)), "unpacks past"),
    "cut gzip": (gzip.compress(CSV.encode())[:30], "damaged"),
    "cut xls": (saved(xls(ROWS))[:900], "no readable xls"),
    "broken ods": (ods("<table:table-row>"), "no readable ods"),
    "gzip twice": (gzip.compress(gzip.compress(CSV.encode())), "archive within an archive"),
    "bzip2 in a zip": (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "unusual compression"),
    "tar": (tarred, "other than gzip or zip"),
    "zipped pickle": (zipped({"a.pkl": saved(FRAME.to_pickle)}), "never opens"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_damaged_or_unpacks_too_far_is_refused(read, monkeypatch, case):
    monkeypatch.setattr(source, "MAX_BYTES", 10**6)
    content, message = REFUSED[case]
    with pytest.raises(segflow.SegflowError, match=message):
        read(content)


def test_the_published_workbook_agrees_with_its_extract(shared_data):
    def frame(name, **options):
        return (
            read_table(str(shared_data / "as-published" / name), ReadOptions(**options))
            .series[0]
            .frame
        )

    book, extract = frame("coal.xls"), frame("coal.csv")
    assert book.index.tolist() == extract.index.tolist()
    np.testing.assert_allclose(book["Employment Thousands"], extract["Employment"] / 1000, atol=1)
    assert frame("coal.xls", sheet="Coal Availability & Consumption").shape == (105, 18)
