"""CSV and its kin, of any size: decoded and split a piece at a time."""

import codecs
import contextlib
import csv
import gzip
import io
import itertools
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import IO

import polars as pl

from experiments.readers.cells.regions import likely_code_page
from experiments.readers.cells.stamps import parse_stamp
from experiments.readers.formats.grid import HEAD_ROWS, LINE, CellGrid, check_width, frame_of
from experiments.readers.options import Request
from shared.schema import quoted
from shared.storage.files import unicode_encoding

MAX_TEXT_BYTES = 32 * 2**30
MAX_LINE_BYTES = 4 * 2**20
PIECE_BYTES = 8 * 2**20

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_ZIPPED_DOCUMENTS = {
    "word/": "a Word document",
    "ppt/": "a PowerPoint document",
    "Index/Document": "an Apple Numbers or Pages document",
}
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_OTHER_SCRIPT = re.compile("[\udc80-\udcff]{3}")
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def text_pieces(request: Request) -> Iterator[str]:
    """The file's text with `\\n` line ends, in pieces that end with a whole row."""
    with _opened(request) as (file, _):
        yield from _pieces(file, request)


def first_bytes(request: Request) -> tuple[bytes, bool]:
    """How the file starts once it is unpacked, and whether it was packed."""
    with _opened(request) as (file, is_packed):
        return file.read(512), is_packed


@contextlib.contextmanager
def _opened(request: Request) -> Iterator[tuple[IO[bytes] | gzip.GzipFile, bool]]:
    try:
        with request.path.open("rb") as file:
            magic = file.peek(4)[:4]
            if magic.startswith(b"\x1f\x8b"):
                yield gzip.GzipFile(fileobj=file), True
            elif magic == b"PK\x03\x04":
                yield _only_member(zipfile.ZipFile(file), request), True
            else:
                yield file, False
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise request.error(f"cannot be read: {cause}") from None


def _only_member(archive: zipfile.ZipFile, request: Request) -> IO[bytes]:
    members = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]
    for folder, name in _ZIPPED_DOCUMENTS.items():
        if any(member.startswith(folder) for member in members):
            raise request.error(f"is {name}; export the data as CSV")
    if len(members) != 1:
        raise request.error(f"is an archive of {len(members)} files; unpack it")
    return archive.open(members[0])


def _pieces(file: IO[bytes] | gzip.GzipFile, request: Request) -> Iterator[str]:
    data, total, rest = file.read(PIECE_BYTES), 0, ""
    encoding = request.options.encoding or unicode_encoding(data)
    try:
        "".encode(encoding)
        errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
        decoder = codecs.getincrementaldecoder(encoding)(errors)
    except LookupError:
        raise request.error(f"unknown encoding {quoted(encoding)}; give one like cp1250") from None
    newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
    while data:
        total += len(data)
        if total > MAX_TEXT_BYTES:
            raise request.error(f"holds over the limit of {MAX_TEXT_BYTES >> 30} GiB; split it")
        following = file.read(PIECE_BYTES)
        try:
            decoded = newlines.decode(data, final=not following)
        except UnicodeError:
            raise request.error(f"is not {encoding} text; name its true encoding") from None
        text = rest + _mended(decoded, total == len(data), request)
        cut = _last_row_end(text) if following else len(text)
        data, rest = following, text[cut:]
        # A line too long for a table is left to its reader: JSON is often a single line.
        if len(rest) > MAX_LINE_BYTES:
            cut, rest = len(text), ""
        yield text[:cut]


def _mended(text: str, is_first: bool, request: Request) -> str:
    if text.isascii() or not _ESCAPED_BYTE.search(text):
        return text
    cure = f"give {request.option('encoding', likely_code_page(request.timezone))} or another"
    request.assume(f"letters that are not UTF-8 are Windows-1252; if names look wrong, {cure}")
    # A unit or a direction may hide in a header that cannot be read.
    if is_first and _OTHER_SCRIPT.search(text[:4000].partition("\n")[0]):
        request.ask(f"its first line is neither Unicode nor western European text; {cure}")
    return text.translate(_WINDOWS_1252)


def _last_row_end(text: str) -> int:
    last = cut = text.rfind("\n") + 1
    quotes = text.count('"', 0, cut) if '"' in text else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return cut
        earlier = text.rfind("\n", 0, max(cut - 1, 0)) + 1
        quotes, cut = quotes - text.count('"', earlier, cut), earlier
    return last


def delimited_grid(first_piece: str, request: Request) -> CellGrid:
    _check_lines(first_piece, request)
    separator = max(_SEPARATORS, key=lambda candidate: _fitness(first_piece, candidate))
    head: list[list[str]] = []
    for line, row in itertools.islice(_rows(first_piece, separator, request), HEAD_ROWS):
        head += [[]] * (line - 1 - len(head)) + [row]
    check_width(max(map(len, head), default=0), request)
    request.understand(f"cells are separated by {_SEPARATORS[separator]}")

    def batches(width: int) -> Iterator[pl.DataFrame]:
        lines_before = 0
        for piece in text_pieces(request):
            _check_lines(piece, request)
            lines = piece.count("\n")
            frame = _split(piece, lines, separator, width, request)
            yield frame.with_columns(pl.col(LINE) + lines_before)
            lines_before += lines

    return CellGrid(head, batches, usual_mark="," if separator == ";" else ".")


def _check_lines(piece: str, request: Request) -> None:
    if len(piece) - piece.rfind("\n") > MAX_LINE_BYTES:
        raise request.error(f"has a line over the limit of {MAX_LINE_BYTES >> 20} MiB")


def _fitness(text: str, separator: str) -> tuple[bool, bool, int]:
    """A separator is right if it sets dates apart and gives many rows of one width."""
    lines = text[: 2**19].split("\n")[:100]
    try:
        rows = [r for r in csv.reader(lines, delimiter=separator, skipinitialspace=True) if r[1:]]
    except csv.Error:
        return False, False, 0
    stamps = (parse_stamp(cell) for row in rows for cell in row[:12] + row[-4:])
    dated = sum(stamp is not None and not stamp.is_numeral for stamp in stamps)
    alike = max(Counter(map(len, rows)).values(), default=0)
    # Spaces also stand inside stamps and names, so they are the last resort.
    is_likely = separator != " " and 2 * alike > sum(map(bool, lines))
    return is_likely, 2 * dated > len(rows), alike


def _rows(text: str, separator: str, request: Request) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise request.error("has a cell of over 128 KiB; look for an unclosed quote") from None


def _split(piece: str, lines: int, separator: str, width: int, request: Request) -> pl.DataFrame:
    """Split with polars, which is fast, unless the quoting needs the csv module's patience."""
    if separator != " " and ('"' not in piece or f'{separator} "' not in piece):
        # The made-up first row fixes the width, whatever the piece starts with.
        data = (separator * (width - 1) + "\n" + piece).encode()
        with contextlib.suppress(pl.exceptions.PolarsError):
            frame = pl.read_csv(
                data,
                has_header=False,
                separator=separator,
                schema={str(index): pl.String for index in range(width)},
                truncate_ragged_lines=True,
            )
            if frame.height == 1 + lines + (not piece.endswith("\n")):
                return frame.with_row_index(LINE).cast({LINE: pl.Int64}).slice(1)
    numbered = list(_rows(piece, separator, request))
    return frame_of([row for _, row in numbered], [line for line, _ in numbered], width)
