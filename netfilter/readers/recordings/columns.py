"""Tables of numbers under a header, as loggers and spreadsheets save them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import zip_longest
from pathlib import Path

import numpy as np

from netfilter.arrays import Array
from netfilter.errors import InputError, suggestion
from netfilter.network.attributes import bare
from netfilter.readers.files import decode, read_bytes
from netfilter.readers.tables import Row, split_rows

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_UNIT = re.compile(r"\s*[(\[][^)\]]*[^\d\s,)\]][^)\]]*[)\]]")
_COMMENTED_HEADER = re.compile(r"(?m)^[#%] ?(?=.*[^\W\d].*\n\s*[-+.\d])")
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_MOST_ROWS_OF_HEADING = 50


@dataclass(frozen=True)
class Table:
    names: list[str]
    headings: list[str]
    """All that stands above each column, units included."""
    rows: list[Row]
    notes: list[str]

    def find(self, name: str | int) -> int:
        """Find a column by its name, with or without its unit, or by its number from 1."""
        if isinstance(name, int):
            if not 1 <= name <= len(self.names):
                raise InputError(f"has no column {name}, but {len(self.names)} columns")
            return name - 1
        found = [n for n, own in enumerate(self.names) if plain(own) == plain(name)]
        if not found:
            raise InputError(
                f"has no column '{name}'. {suggestion(name, filter(None, self.names))}"
            )
        if len(found) > 1:
            raise InputError(f"has {len(found)} columns called '{name}'")
        return found[0]

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def numbers(self, column: int, parse: Callable[[str], complex] | None = None) -> Array:
        """Read columns as numbers, with NaN for an empty cell."""
        cells, values = self.cells(column), []
        for row, cell in zip(self.rows, cells, strict=True):
            try:
                values.append(np.nan if cell.lower() in _MISSING else (parse or number)(cell))
            except ValueError:
                raise self.fault(row, column, f"'{cell}' is not a number") from None
        array = np.array(values)
        if np.isinf(array).any():
            raise self.fault(
                self.rows[np.isinf(array).argmax()],
                column,
                "the value is infinite: leave it empty instead",
            )
        return array

    def reals(self, columns: list[int]) -> Array:
        values = np.stack([self.numbers(column) for column in columns], axis=1)
        if np.iscomplexobj(values):
            row, place = np.argwhere(values.imag)[0] if values.imag.any() else (0, 0)
            raise self.fault(self.rows[row], columns[place], "the value should be real")
        return values

    def times(self, column: int) -> Array:
        """Numbers as they are, and dates or times of day in seconds since the first."""
        is_clock = ":" in self.cells(column)[0]
        times = self.numbers(column, _seconds) if is_clock else self.reals([column])[:, 0]
        if np.isnan(times).any():
            raise self.fault(self.rows[np.isnan(times).argmax()], column, "the time is missing")
        return np.round(times - times[0], 6) if is_clock else times

    def fault(self, row: Row, column: int, cause: str) -> InputError:
        return InputError(f"row {row.line}, column {self.names[column] or column + 1}: {cause}")


def plain(name: str) -> str:
    """Strip a column's name of its case, its punctuation, and any unit in brackets."""
    return bare(_UNIT.sub("", name))


def number(cell: str) -> complex:
    """Real where it can be. MATLAB writes 1+2i, and Python (1+2j)."""
    try:
        return float(cell.replace("_", "?"))
    except ValueError:
        if cell.lower() in ("true", "false"):
            return float(cell.lower() == "true")
        text = cell.replace(",", ".").replace(" ", "").lower()
        return (
            complex(text.replace("i", "j"))
            if re.search(r"[\dn][ij]\)?$", text)
            else float(text.replace("_", "?"))
        )


def read_columns(path: Path, is_known: Callable[[str], bool]) -> Table:
    """Read a table. A header of two rows is read in the way that gives the most known names."""
    content, notes = read_bytes(path), []
    try:
        text = decode(content)
    except InputError:
        if b"\0" in content:
            raise
        text = decode(content.decode("cp1252", "replace").encode())
        notes.append("is not Unicode, so its text was read as Windows-1252")
    rows = split_rows(text)
    if not (rows and any(map(is_known, rows[0].cells))) and _start(rows) == 0:
        rows = split_rows(_COMMENTED_HEADER.sub("", text, count=1))  # as numpy.savetxt writes it
    start = _start(rows)
    above = [row.cells for row in rows[max(start - 2, 0) : start]]
    readings = above[::-1]
    if len(above) == 2:
        group, joined = "", []
        for upper, lower in zip_longest(*above, fillvalue=""):
            group = upper or group  # a merged cell fills only the first of its columns
            joined.append(f"{group} {lower}".strip())
        readings.append(joined)
    names = max(readings, key=lambda cells: sum(map(is_known, cells)), default=[])
    body = [row for row in rows[start:] if row.cells not in above]
    width = len(names) or max(len(row.cells) for row in body)
    for row in body:
        if len(row.cells) > width:
            raise InputError(
                f"row {row.line}: has {len(row.cells)} cells, and the header has {width}"
            )
    titled = [cells for cells in above if len(cells) > 1]
    headings = [" ".join(cells) for cells in zip_longest(*titled, [""] * width, fillvalue="")]
    return Table(names or [""] * width, headings, body, notes)


def _start(rows: list[Row]) -> int:
    """Find the first row of numbers, not counting settings that stand above a header."""

    def is_data(row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        return 2 * sum(map(_is_value, filled)) >= len(filled)

    head = rows[:_MOST_ROWS_OF_HEADING]
    widest = max((len(row.cells) for row in head), default=0)
    headers = [n for n, row in enumerate(head) if not is_data(row) and len(row.cells) == widest]
    for place in range(headers[0] if headers else 0, len(head)):
        if is_data(rows[place]):
            return place
    raise InputError("holds no rows of numbers")


def _is_value(cell: str) -> bool:
    try:
        _seconds(cell) if ":" in cell else number(cell)
    except ValueError:
        return False
    return True


def _seconds(cell: str) -> float:
    if clock := _CLOCK.fullmatch(cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    moment = datetime.fromisoformat(cell)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
