"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from typing import Any

from segflow.common.errors import SegflowError
from segflow.tables.formats.fixed_width import column_spans, cut_at
from segflow.tables.formats.source import check_shape
from segflow.tables.layout.shape import Shape, is_comment
from segflow.tables.options import ReadOptions
from segflow.tables.parsing.cells import is_data

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# Encodings and delimiters are guessed from samples, so that a large file takes no longer.
UTF16_SAMPLE_BYTES = 4000
CODE_PAGE_SAMPLE_BYTES, CODE_PAGE_SAMPLE_LINES = 2**20, 200
SAMPLE_CHARACTERS, SAMPLE_LINES = 2**21, 2000
# Text with a larger share of zero bytes is taken for UTF-16, in which digits have a share of half.
UTF16_ZERO_SHARE = 0.25
# A file is binary if it has more NULs than this, and more than one per CHARACTERS_PER_NUL.
STRAY_NULS = 2
CHARACTERS_PER_NUL = 500
# More line breaks than this in the last cell mean that an unclosed quote took in the rest.
MAX_LAST_CELL_BREAKS = 2


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _detect_encoding(content, notes)
    try:
        text = content.decode(encoding)
    except (LookupError, UnicodeError) as error:
        raise SegflowError(
            f"It cannot be read as {encoding} text. Name its encoding with --encoding."
        ) from error
    if text.count("\0") > max(STRAY_NULS, len(text) // CHARACTERS_PER_NUL):
        raise SegflowError("It is not a text table. Save it as CSV, xlsx, Parquet or npy.")
    text = text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\n +(?=\n)", "\n", re.sub(r"\r+\n|\r", "\n", text))


def _detect_encoding(content: bytes, notes: list[str]) -> str:
    for mark, name in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return name
    head = content[:UTF16_SAMPLE_BYTES]
    if head.count(0) > UTF16_ZERO_SHARE * len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        name = _guess_code_page(content)
        notes.append(f"read as {name}; if names look wrong, use --encoding")
        return name
    return "utf-8"


def _guess_code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # A few accents or unit signs are too little for a detector, and are nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    lines = [line for line in content[:CODE_PAGE_SAMPLE_BYTES].splitlines() if not line.isascii()]
    best = from_bytes(b"\n".join(lines[:CODE_PAGE_SAMPLE_LINES]), cp_isolation=CODE_PAGES).best()
    return "latin-1" if best is None else best.encoding


def split_cells(text: str, options: ReadOptions) -> tuple[list[list[str]], list[int], str]:
    """Rows of cells, the line on which each ends, and the delimiter; a space is any whitespace."""
    check_shape(text.count("\n"), 1)
    delimiter = DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*(?=\n)', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if text.lstrip()[:2] in ('{"', "[{", "{\n", "[\n", "<?", "<!", "<h"):
        raise SegflowError("It is JSON or markup, not a table. Save it as CSV.")
    lines = text[:SAMPLE_CHARACTERS].split("\n")[:SAMPLE_LINES]
    lines = [line for line in lines if line.strip() and not is_comment([line])]
    delimiter = delimiter or _detect_delimiter(lines, options.decimal)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise SegflowError(f"--delimiter is {delimiter!r}. Give one character, tab or space.")
    shape = _shape(lines, delimiter)
    check_shape(text.count("\n"), shape.width)
    reader = _reader(text, delimiter)
    rows, numbers = [], []
    try:
        for row in reader:
            rows.append(row)
            numbers.append(reader.line_num)
    except csv.Error as error:
        raise SegflowError(
            f"Line {reader.line_num}: {error}. Look for an unclosed quote."
        ) from error
    if rows and rows[-1] and rows[-1][-1].count("\n") > MAX_LAST_CELL_BREAKS:
        line = numbers[-2] + 1 if len(numbers) > 1 else 1
        raise SegflowError(f"Line {line} opens a quote that never closes. Remove or close it.")
    if delimiter == " " and (spans := column_spans([lines[n] for n in shape.run])):
        written = text.split("\n")
        rows = [cut_at(written[n - 1], spans) or row for n, row in zip(numbers, rows, strict=True)]
    return rows, numbers, delimiter


def _reader(text: str, delimiter: str) -> Any:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _shape(lines: list[str], delimiter: str) -> Shape:
    try:
        return Shape(list(_reader("\n".join(lines), delimiter)))
    except csv.Error:
        return Shape([line.split(delimiter) for line in lines])


def _detect_delimiter(lines: list[str], decimal: str | None) -> str:
    """The first that finds a block of data at least a third the size that any finds."""
    shapes = {mark: _shape(lines, mark) for mark in "\t;|, " if any(mark in x for x in lines)}
    most = max((shape.size for shape in shapes.values()), default=0)
    splitting = [mark for mark, x in shapes.items() if x.width > 1 and 3 * x.size >= most > 0]
    if not splitting:
        # One column. Unless cells are quoted, choose ";" so that commas stay within their cells.
        return "," if any(line.startswith('"') for line in lines) else ";"
    if splitting[0] == "," and _commas_are_in_numbers(lines, decimal):
        return " " if " " in splitting else ";"
    return splitting[0]


def _commas_are_in_numbers(lines: list[str], decimal: str | None) -> bool:
    numeric = [line.strip() for line in lines if not re.search(r"[^\d\s,.:/eE+-]", line)]
    if not numeric or not all(is_data(word) for line in numeric for word in line.split()):
        return False
    # Between two commas of one number there is a group of thousands, or of lakhs.
    if any(re.search(r",\s|,$|^,|:|,(?!\d{2,3},)[\d./-]*,", line) for line in numeric):
        return False
    header = lines[max(0, [line.strip() for line in lines].index(numeric[0]) - 1)].strip()
    if header != numeric[0]:
        return "," not in header
    if decimal is not None or any(" " in line or "," not in line for line in numeric):
        return decimal != "." or " " in numeric[0]
    pairs = [line.split(",") for line in numeric]
    if any(len(pair) != 2 or not pair[1].isdigit() or "." in pair[0] for pair in pairs):
        return False
    if any(re.match(r"0\d", pair[1]) for pair in pairs):
        return True
    if len({pair[0] for pair in pairs}) == len(pairs):
        return False
    raise SegflowError(
        f"{numeric[0]!r} could be one number with a decimal comma, or two columns. "
        "Settle it with --decimal , or --delimiter ,"
    )
