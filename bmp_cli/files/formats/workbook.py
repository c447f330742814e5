"""Workbooks, through calamine. A sheet becomes text, and so is judged by the rules of any table."""

import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetVisibleEnum

from bmp_cli.errors import InputError
from bmp_cli.files.cache import cached
from bmp_cli.files.formats.table.body import Parsed, parse_lines
from bmp_cli.files.formats.table.selection import describe, select
from bmp_cli.files.formats.table.syntax import Row, find_notation
from bmp_cli.files.guards.limits import require_memory, require_unpackable
from bmp_cli.files.options import Request, TableForm
from bmp_cli.files.records import ArrayInfo, Loaded, Source
from bmp_cli.tables.cells import quoted, spelt
from bmp_cli.tables.table import listing

CELL_BYTES = 50  # in memory
# A formula, and the value that was saved with it. XlsxWriter saves 0 for each.
FORMULA = re.compile(rb"(</f>|<f [^>]*/>)(?:<v>([^<]*)</v>)?")
NO_VALUES = "has formulas with no saved value, read as empty. Save it in a spreadsheet program."


def list_arrays(source: Source) -> list[ArrayInfo]:
    path, _, request = source
    sheets, entries = cached(_sheets, path)[0], []
    if len(sheets) == 1:
        return describe(_parsed(path, next(iter(sheets)), request)[0], request)
    for sheet in sheets:
        try:
            whole, *columns = describe(_parsed(path, sheet, request)[0], request)
        except InputError as error:
            whole, columns = ArrayInfo(None, problem=str(error)), []
        entries.append(whole._replace(name=sheet))
        entries += [each._replace(name=f"{sheet}:{each.name}") for each in columns]
    return entries


def read(source: Source) -> Loaded:
    """The name is SHEET, COLUMN or SHEET:COLUMN."""
    path, name, request = source
    sheets, notes = cached(_sheets, path)
    places = {each: _split(path, each, request) for each in (*request.taken, name or "")}
    own, column = places[name or ""]
    sheet = own or _shared_sheet(path, list(places.values()), request)
    taken = tuple(other for at, other in places.values() if other and (at or sheet) == sheet)
    if name is None and len(sheets) > 1:
        notes += (f"read the sheet {quoted(sheet)}. Name another as in {path}:SHEET",)
    try:
        table, more = _parsed(path, sheet, request)
        loaded = select(table, notes + more, column, request._replace(taken=taken))
        return replace(loaded, name=name)
    except InputError as error:
        raise InputError(f"sheet {quoted(sheet)}: {error}") from error


def _split(path: Path, name: str, request: Request) -> tuple[str | None, str | None]:
    """A name that could be a sheet or its column is the column, unless an option has both."""
    head, _, column = name.partition(":")  # Excel allows no colon in the name of a sheet
    sheet = next((x for x in cached(_sheets, path)[0] if x.casefold() == head.casefold()), None)
    is_sheet = column or any(other.startswith(f"{name}:") for other in request.taken)
    if sheet and (is_sheet or not _has_columns(path, sheet, [name], request)):
        return sheet, column or None
    return None, name or None


def _shared_sheet(path: Path, places: list[tuple[str | None, str | None]], request: Request) -> str:
    """For the options that name none: the one that has all their columns."""
    sheets = list(cached(_sheets, path)[0])
    columns = [column for sheet, column in places if column and not sheet]
    having = [sheet for sheet in sheets if _has_columns(path, sheet, columns, request)]
    if len(sheets) > 1 and columns and not having:
        raise InputError(f"has no sheet or column named {listing(columns)} in {listing(sheets)}.")
    named = [sheet for sheet, _ in places if sheet in having]
    if columns and not named and len(having) > 1 and (None, None) not in places:
        example = f"Name one, as in {path}:{having[0]}:{columns[0]}"
        raise InputError(f"has {listing(columns)} in the sheets {listing(having)}. {example}")
    return str((named or having or sheets)[0])


def _has_columns(path: Path, sheet: str, columns: list[str], request: Request) -> bool:
    try:
        table = _parsed(path, sheet, request)[0]
        has_numbers = len(table.texts) < len(table.names)
        return all(map(table.find, columns)) if columns else has_numbers
    except InputError:  # it may be a sheet of remarks, and no table
        return False


def _parsed(path: Path, sheet: str, request: Request) -> Parsed:
    return cached(_parse, path, sheet, request.options.form)


def _parse(path: Path, name: str, form: TableForm) -> Parsed:
    header, _, decimal, has_footer = form
    sheet = cached(_sheets, path)[0][name]
    require_memory(CELL_BYTES * (sheet.end[0] + 1) * (sheet.end[1] + 1), "the sheet")
    rows = sheet.to_python(skip_empty_area=False)
    texts = (Row(at, [x for x in row if isinstance(x, str)]) for at, row in enumerate(rows, 1))
    mark = find_notation(texts, ",", decimal).decimal  # which only the cells of text can have
    lines = [",".join(_cell(value, mark) for value in row) for row in rows]
    return parse_lines([x if x.strip(",") else "" for x in lines], (header, ",", mark, has_footer))


def _cell(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return spelt(value) if decimal == "." else f'"{spelt(value).replace(".", ",")}"'
    text = str(value).upper() if isinstance(value, bool) else " ".join(str(value).splitlines())
    return text.strip() and '"' + text.strip().replace('"', '""') + '"'


def _sheets(path: Path) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Those that are not empty, with the hidden ones last; and any warnings."""
    is_zip = (data := path.read_bytes()).startswith(b"PK")
    contents, notes = _without_false_zeros(path) if is_zip else (io.BytesIO(data), ())
    try:
        book = CalamineWorkbook.from_filelike(contents)
        in_order = sorted(book.sheets_metadata, key=lambda x: x.visible != SheetVisibleEnum.Visible)
        sheets = {x.name: book.get_sheet_by_name(x.name, load_merged_cells=False) for x in in_order}
    except CalamineError as error:
        cause = "has a password" if isinstance(error, PasswordError) else f"is unreadable ({error})"
        raise InputError(f"{cause}. Save the sheet as CSV.") from error
    if not (filled := {name: sheet for name, sheet in sheets.items() if sheet.end}):
        raise InputError("has only empty sheets. Check the program that saved it.")
    return filled, notes


def _without_false_zeros(path: Path) -> tuple[io.BytesIO, tuple[str, ...]]:
    contents, notes = io.BytesIO(), tuple[str, ...]()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(contents, "w") as copy:
        require_unpackable(sum(member.file_size for member in source.infolist()), path)
        parts = {name: source.read(name) for name in source.namelist()}
        is_uncalculated = b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"")
        for name, part in parts.items():
            values = {value for _, value in FORMULA.findall(part)} if is_uncalculated else None
            if values and values <= {b"", b"0"} and name.startswith("xl/worksheets/"):
                part, notes = FORMULA.sub(rb"\1", part), (NO_VALUES,)
            copy.writestr(name, part)
    return io.BytesIO(contents.getvalue()), notes
