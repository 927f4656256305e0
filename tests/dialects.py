"""The ways in which people and programs save one table."""

import gzip
from typing import NamedTuple

from hypothesis import strategies as st


class Style(NamedTuple):
    encoding: str
    line_end: str
    separator: str
    case: object
    title: str
    gap: str
    """What stands between two rows."""
    margin: tuple
    """Empty cells in front of each row."""
    is_packed: bool

    def number(self, value):
        return repr(value).replace(".", "," if self.separator == ";" else ".")

    def saved(self, text):
        content = text.replace("\n", self.line_end).encode(self.encoding)
        return gzip.compress(content) if self.is_packed else content


def styles():
    choices = (
        ["utf-8", "utf-8-sig", "utf-16", "cp1252"],
        ["\n", "\r\n", "\r"],
        ",;\t|",
        [str, str.lower, str.upper],
        ["", "Données du labo\n\n", "# saved on Monday\n"],
        ["\n", "\n\n"],
        [(), ("",)],
        [False, True],
    )
    return st.builds(Style, *map(st.sampled_from, choices))
