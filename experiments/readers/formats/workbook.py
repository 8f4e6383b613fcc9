"""Spreadsheets: xlsx, and the xls and ods that the same library reads."""

import re
import zipfile
import zlib

import fastexcel
import polars as pl

from experiments.readers.cells.stamps import parse_clock, parse_stamp
from experiments.readers.cells.words import fold, listed
from experiments.readers.formats.grid import (
    HEAD_ROWS,
    MAX_WHOLE_BYTES,
    CellGrid,
    check_width,
    numbered,
)
from experiments.readers.options import Request
from shared.schema import quoted

MAX_UNPACKED_BYTES = 4 * MAX_WHOLE_BYTES
MAX_CELLS = 50_000_000


def is_workbook(request: Request) -> bool:
    try:
        with request.path.open("rb") as file:
            magic = file.read(4)
            if magic != b"PK\x03\x04":
                return magic == b"\xd0\xcf\x11\xe0"
            names = zipfile.ZipFile(file).namelist()
    except (OSError, zipfile.BadZipFile):
        return False
    return "content.xml" in names or any(name.startswith("xl/") for name in names)


def workbook_grid(request: Request) -> CellGrid:
    try:
        _check_size(request)
        book = fastexcel.read_excel(request.path.read_bytes())
        sheets = {name: _cells(book, name) for name in _sheets_to_try(book, request)}
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error) as error:
        cause = str(error).partition("\n")[0]
        raise request.error(f"cannot be read as a workbook ({cause}); save it again") from None
    tables = [name for name, frame in sheets.items() if _has_dates(frame)] or list(sheets)[:1]
    if not tables:
        raise request.error("is a workbook with no sheets; export it again")
    if len(tables) > 1:
        raise request.error(
            f"has tables on the sheets {listed(tables)}; give {request.option('sheet', tables[0])}"
            " or another"
        )
    frame = sheets[tables[0]]
    check_width(frame.width, request)
    request.understand(f"the table is on the sheet {quoted(tables[0])}")
    head = [list(row) for row in frame.head(HEAD_ROWS).rows()]
    return CellGrid(head, lambda width: iter([numbered(frame, 1, width)]), row_word="row")


def _check_size(request: Request) -> None:
    too_big = request.path.stat().st_size > MAX_WHOLE_BYTES
    if not too_big and zipfile.is_zipfile(request.path):
        with zipfile.ZipFile(request.path) as archive:
            too_big = sum(m.file_size for m in archive.infolist()) > MAX_UNPACKED_BYTES or any(
                _cells_spanned(archive, name) > MAX_CELLS for name in archive.namelist()
            )
    if too_big:
        raise request.error(
            f"is over the limits for a workbook ({MAX_WHOLE_BYTES >> 20} MiB,"
            f" {MAX_UNPACKED_BYTES >> 30} GiB unpacked, {MAX_CELLS:,} cells); save it as CSV"
        )


def _cells_spanned(archive: zipfile.ZipFile, name: str) -> int:
    # A sheet is loaded as a full rectangle, so one stray cell far away can exhaust memory.
    with archive.open(name) as member:
        corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', member.read(4096))
    if corner is None:
        return 0
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
    return int(columns * int(corner[2]))


def _sheets_to_try(book: fastexcel.ExcelReader, request: Request) -> list[str]:
    wanted = request.options.sheet
    names = [name for name in book.sheet_names if wanted is None or fold(name) == fold(wanted)]
    if not names:
        raise request.error(f"has no sheet {quoted(wanted)}; it has {listed(book.sheet_names)}")
    return names


def _cells(book: fastexcel.ExcelReader, name: str) -> pl.DataFrame:
    frame = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    frame.columns = [str(index) for index in range(frame.width)]
    # A bare time of day arrives as a moment on day zero of either of Excel's calendars.
    text = pl.all().fill_null("").str.replace(r"^(1899-12-3[01]|1904-01-01) ", "")
    return frame.select(text.str.replace(r"^(1900-01-01|1904-01-02) 00:00:00$", "24:00"))


def _has_dates(frame: pl.DataFrame) -> bool:
    rows = frame.head(100).rows()
    cells = (cell for row in rows for cell in row[:60])
    return sum(bool(parse_stamp(cell) or parse_clock(cell)) for cell in cells) >= 5
