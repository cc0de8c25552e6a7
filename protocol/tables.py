"""The one way in for CSV tables, as spreadsheets in any country save them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from protocol.documents import brief, did_you_mean
from protocol.errors import InputError
from protocol.text import MAX_BYTES, read_text

MAX_TITLE_ROWS = 30

_SEPARATORS = ",;\t|"
_MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-"})
_GROUPING_BLANKS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?([eE][+-]?\d+)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Table:
    """Rows under a header. A column is found by name, whatever its letter case and spaces."""

    path: Path
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    lines: list[int]
    """Each row's line in the file."""
    decimal_mark: str
    """A point, a comma, or nothing if the table does not tell."""
    positions: dict[str, list[int]]

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: str) -> bool:
        return _key(column) in self.positions

    def select(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def texts(self, column: str) -> list[str]:
        position = self._position(column)
        return [row[position].strip() for row in self.rows]

    def numbers(self, column: str) -> list[float]:
        """A finite number in every row."""
        texts = self.texts(column)
        if self.decimal_mark == "." and "_" not in "".join(texts):
            try:
                values = list(map(float, texts))
                if math.isfinite(sum(values)):
                    return values
            except ValueError:
                pass
        return [self._number(text, row, column) for row, text in enumerate(texts)]

    def optional_numbers(self, column: str) -> list[float | None]:
        """None where a cell is empty or says NA."""
        return [
            None if text.casefold() in _MISSING else self._number(text, row, column)
            for row, text in enumerate(self.texts(column))
        ]

    def error(self, row: int, column: str, cause: str) -> InputError:
        return InputError(self.path, f"line {self.lines[row]}, column {brief(column)}", cause)

    def _position(self, column: str) -> int:
        # Columns that differ only in letter case are told apart by their exact spelling.
        found = self.positions.get(_key(column), [])
        if len(found) > 1:
            found = [i for i in found if self.header[i] == column.strip()] or found
        if len(found) == 1:
            return found[0]
        cause = "is given twice" if found else "is missing"
        raise InputError(self.path, f"column {brief(column)}", cause)

    def _number(self, text: str, row: int, column: str) -> float:
        plain = _GROUPING_BLANKS.sub("", text).replace("\u2212", "-")
        if not self.decimal_mark and _EITHER_WAY.fullmatch(plain):
            whole, fraction = plain[:-4], plain[-3:]
            cause = f"{text!r} is ambiguous; write {whole}{fraction} or {whole}.{fraction}0"
            raise self.error(row, column, cause)
        for mark in self.decimal_mark or ".,":
            if _NUMBER[mark].fullmatch(plain):
                try:
                    value = float(plain.replace("," if mark == "." else ".", "").replace(",", "."))
                except ValueError:
                    break
                if math.isfinite(value):
                    return value
        raise self.error(row, column, f"{brief(text)} is not a number" if text else "is empty")


def read_table(path: Path, columns: Sequence[str], *, max_bytes: int = MAX_BYTES) -> Table:
    """The table whose header has all of `columns`. Titles, empty rows and comments are skipped."""
    text = read_text(path, max_bytes=max_bytes)
    try:
        separator, skipped = _find_header(text, columns, path)
    except csv.Error as error:
        raise InputError(path, "", f"is not a CSV table: {error}") from None
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, lines = [], []
    try:
        header = [cell.strip() for cell in next(islice(reader, skipped, None))]
        while not header[-1]:
            header.pop()
        width = len(header)
        for row in reader:
            # Nearly every row is full and starts with a digit; only the rest need a closer look.
            if len(row) != width or not row[0].isdigit():
                if _is_filler(row, header):
                    continue
                if "".join(row[width:]).strip():
                    cause = f"has {len(row)} cells under a header of {width}"
                    raise InputError(path, f"line {reader.line_num}", cause)
                row += [""] * (width - len(row))
            rows.append(tuple(row))  # which, unlike a list, the garbage collector lets be
            lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(path, f"line {reader.line_num}", f"is not valid CSV: {error}") from None
    _check_quotes_close(rows, lines, separator, path)
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(header):
        positions.setdefault(_key(name), []).append(position)
    mark = "." if separator == "," and '"' not in text else _decimal_mark(rows, separator)
    return Table(path, tuple(header), rows, lines, mark, positions)


def _key(name: str) -> str:
    return " ".join(name.replace("_", " ").casefold().split())


def _is_filler(row: list[str], header: list[str]) -> bool:
    """An empty row, a comment, or the header again where two files were joined."""
    cells = [cell.strip() for cell in row]
    comment = bool(cells) and cells[0].startswith("#") and not any(cells[1:])
    return comment or not any(cells) or cells == header


def _check_quotes_close(
    rows: list[tuple[str, ...]], lines: list[int], separator: str, path: Path
) -> None:
    """A quotation mark left open swallows the rest of the file into the last row's last cell."""
    last = next((cell for cell in reversed(rows[-1]) if cell), "") if rows else ""
    if separator in last.partition("\n")[2]:
        line = lines[-1] - last.removesuffix("\n").count("\n")
        raise InputError(path, f"line {line}", "opens a quotation that runs to the end of the file")


def _find_header(text: str, columns: Sequence[str], path: Path) -> tuple[str, int]:
    """The separator, and how many rows stand above the header."""
    wanted = {_key(column) for column in columns}
    top = text.split("\n", MAX_TITLE_ROWS + 1)[: MAX_TITLE_ROWS + 1]
    best: list[str] = []
    best_score = (0, 0)
    for separator in sorted(_SEPARATORS, key=lambda mark: -sum(line.count(mark) for line in top)):
        for index, row in enumerate(csv.reader(top, delimiter=separator, skipinitialspace=True)):
            found = len(wanted.intersection(map(_key, row)))
            if found == len(wanted):
                return separator, index
            if (found, len(row)) > best_score:
                best, best_score = [cell.strip() for cell in row], (found, len(row))
    if not text.strip():
        raise InputError(path, "", "is empty")
    missing = next(column for column in columns if _key(column) not in map(_key, best))
    close = did_you_mean(missing, (cell for cell in best if _key(cell) not in wanted))
    hint = close.replace("did you mean", "is it misspelt as")
    raise InputError(path, "header", f"has no column {brief(missing)}{hint}")


def _decimal_mark(rows: Iterable[Sequence[str]], separator: str) -> str:
    """The decimal mark that the table's own numbers prove, else the one its separator implies."""
    proven, doubtful = set(), set()
    for row in rows:
        for cell in row:
            if "." in cell or "," in cell:
                plain = _GROUPING_BLANKS.sub("", cell.strip()).replace("\u2212", "-")
                fits = [mark for mark in ".," if _NUMBER[mark].fullmatch(plain)]
                if len(fits) == 1:
                    proven.add(fits[0])
                elif fits:
                    doubtful.add(plain[-4])
    if proven:
        return proven.pop() if len(proven) == 1 else ""
    implied = "," if separator == ";" else "."
    return implied if doubtful <= {implied} else ""
