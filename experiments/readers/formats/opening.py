"""Telling a file's format by its first bytes, whatever its name."""

import itertools
import re
from xml.etree.ElementTree import Element

from experiments.readers.formats.delimited import delimited_grid, first_bytes, text_pieces
from experiments.readers.formats.eiep13 import eiep13_grid, is_eiep13
from experiments.readers.formats.entsoe import entsoe_grid, is_market_document
from experiments.readers.formats.green_button import green_button_grid, is_green_button
from experiments.readers.formats.grid import CellGrid
from experiments.readers.formats.json_records import json_grid
from experiments.readers.formats.nem12 import nem12_grid, nem12_separator
from experiments.readers.formats.parquet import parquet_grid
from experiments.readers.formats.workbook import is_workbook, workbook_grid
from experiments.readers.formats.xml_tree import xml_root
from experiments.readers.options import Request
from shared.errors import InputError
from shared.schema import quoted

_BINARY_FORMATS = {
    rb"%PDF": "a PDF document",
    rb"SQLite format 3": "an SQLite database",
    rb".{8}DUCK": "a DuckDB database",
    rb".{4}Standard (Jet|ACE) DB": "an Access database",
    rb"\x89HDF": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"MATLAB \d": "a MATLAB file",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"Obj\x01": "an Avro file",
    rb"ORC[\x00-\x1f]": "an ORC file",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"RD[AX]\d\n|X\n\x00\x00\x00": "an R data file",
    rb"\x89PNG": "a PNG picture",
    rb"\xff\xd8\xff": "a JPEG picture",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!": "a RAR archive",
    rb".{257}ustar": "a tar archive",
    rb"BZh\d1AY": "a bzip2 archive",
    rb"\xfd7zXZ": "an xz archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"PK\x03\x04|\x1f\x8b|\xd0\xcf\x11\xe0|PAR1": "an archive of a workbook, Parquet or archive",
}
_TEXT_FORMATS = {
    r"(?i)(<\?xml.*?>\s*)?<(!doctype html|html|table|head|body|meta|div)\b": "an HTML page",
    r"\{\\rtf": "an RTF document",
    r"UNA:\+|UNB\+": "an EDIFACT message, such as MSCONS",
    r"ISA\*\d\d\*": "an X12 message",
    r"100,NEM13": "NEM13, which has no intervals",
    r"version https://git-lfs": "a Git LFS pointer, and not the file that it points to",
    r"%YAML|---\n[\w-]+[: ]": "YAML",
}


def open_grid(request: Request) -> CellGrid:
    if request.path.exists() and not request.path.is_file():
        raise request.error("is a folder or a stream; name a file")
    if is_workbook(request):
        return workbook_grid(request)
    magic, is_packed = first_bytes(request)
    if magic.startswith(b"PAR1") and not is_packed:
        return parquet_grid(request)
    for pattern, name in _BINARY_FORMATS.items():
        if re.match(pattern, magic, re.DOTALL):
            raise _not_read(name, request)
    pieces = text_pieces(request)
    first = next(pieces, "")
    opening, pieces = first[:2000].lstrip(), itertools.chain([first], pieces)
    for text_pattern, name in _TEXT_FORMATS.items():
        if re.match(text_pattern, opening):
            raise _not_read(name, request)
    if opening.count("\0") > 20:
        raise _not_read(f"a binary file of the type {quoted(request.path.suffix)}", request)
    if re.match(r'\{|\[\s*[\[{\]"]', opening):
        return json_grid(pieces, request)
    if re.match(r"<[?!a-zA-Z]", opening):
        return _xml_grid(xml_root(pieces, request), request)
    if separator := nem12_separator(opening):
        return nem12_grid(separator, request)
    grid = delimited_grid(first, request)
    return eiep13_grid(grid, request) if is_eiep13(grid) else grid


def _xml_grid(root: Element, request: Request) -> CellGrid:
    if is_green_button(root):
        return green_button_grid(root, request)
    if is_market_document(root):
        return entsoe_grid(root, request)
    raise _not_read(f"XML of the type {quoted(root.tag)}", request)


def _not_read(name: str, request: Request) -> InputError:
    cure = "unpack it" if "archive" in name else "export the data as CSV"
    return request.error(
        f"is {name}; {cure}. The formats read are CSV, JSON, workbooks, Parquet, NEM12, EIEP13A,"
        " Green Button XML and ENTSO-E's XML"
    )
