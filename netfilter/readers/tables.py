"""Splits a text table into rows of cells, however it is separated."""

import csv
import re
import unicodedata
from typing import NamedTuple

from netfilter.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_BRACES = re.compile(r"[\s,;]\{.*\}\s*$")
_COMMENT = re.compile(r"^\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```).*|\s+#\s.*|^sep=.\s*$")


class Row(NamedTuple):
    line: int
    cells: list[str]
    braces: str = ""
    """What `networkx.write_edgelist` puts after each edge."""


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def split_rows(text: str) -> list[Row]:
    """Split the rows that hold anything, without comments, padding or empty cells at their ends."""
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u2212", "-")
    lines, braces = [_COMMENT.sub("", line) for line in text.split("\n")], {}
    for place, line in enumerate(lines):
        if "{" in line and (match := _BRACES.search(line)):
            lines[place], braces[place + 1] = line[: match.start()], match[0][1:].strip()
    separator = _separator([line for line in lines if line.strip()][:2000])
    rows = []
    for number, line in enumerate(lines, start=1):
        if separator == " ":
            line = line.replace("\t", " ").strip()
        try:
            if line.count('"') % 2 and re.search(rf'(^|{re.escape(separator)}) *"[^"]*$', line):
                raise csv.Error("a quotation is not closed on this line")
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        cells = [cell.strip() for cell in cells]
        if separator != ",":
            cells = [c.replace(",", ".") if _DECIMAL_COMMA.fullmatch(c) else c for c in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells, braces.get(number, "")))
    indent = min((next(i for i, c in enumerate(row.cells) if c) for row in rows), default=0)
    return [row._replace(cells=row.cells[indent:]) for row in rows] if indent else rows


def _separator(lines: list[str]) -> str:
    """Find the mark on most lines. Commas between digits of a spaced table are decimal commas."""
    unquoted = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines]
    for mark in ";\t|,":
        marked = [line for line in unquoted if mark in line]
        if 2 * len(marked) < max(len(lines), 1):
            continue
        if mark == "," and all(map(_has_decimal_commas, marked)):
            break
        return mark
    return " "


def _has_decimal_commas(line: str) -> bool:
    words = line.split()
    return len(words) > 1 and all("," not in w or _DECIMAL_COMMA.fullmatch(w) for w in words)
