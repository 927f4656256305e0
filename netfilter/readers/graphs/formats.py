"""Tells which format a graph file has, and reads it."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from netfilter.errors import InputError
from netfilter.network.draft import Draft
from netfilter.readers import array_files
from netfilter.readers.files import decode, plain_suffix, read_bytes
from netfilter.readers.graphs.markup import read_gml, read_graphml, read_node_link
from netfilter.readers.graphs.matrices import read_array, read_table
from netfilter.readers.graphs.pajek import read_pajek
from netfilter.readers.graphs.traces import read_k7
from netfilter.readers.tables import split_rows

_Reader = Callable[[bytes], Draft]

_FORMATS: list[tuple[_Reader, tuple[str, ...], str]] = [
    (read_graphml, (".graphml", ".xml"), r"\A\s*<(\?xml|graphml)"),
    (read_gml, (".gml",), r"^\s*graph\s*\["),
    (read_pajek, (".net", ".paj", ".pajek"), r"^\*vertices\s"),
    (read_k7, (".k7",), r"\A\s*\{.*\}.*\s+.*\bpdr\b"),
    (read_node_link, (".json",), r"\A\s*\{"),
]
"""Each reader with its suffixes, and with how its text begins under any other suffix."""
_UNREAD = (".dot", ".gv", ".gexf", ".xlsx", ".xls", ".ods", ".zip", ".pkl", ".pickle", ".gpickle")


def read_graph(path: Path, layout: Any, has_radius: bool) -> Draft:
    """Read any graph file. `layout` says what a table holds, as `network.format` does."""
    suffix = plain_suffix(path)
    if suffix in array_files.SUFFIXES:
        return read_array(path, layout, has_radius)
    content = read_bytes(path)
    if suffix in _UNREAD:
        raise InputError(f"{suffix} files cannot be read. Save the graph as GraphML, GML or CSV")
    for reader, suffixes, _ in _FORMATS:
        if suffix in suffixes:
            return reader(content)
    text = decode(content)
    for reader, _, opening in _FORMATS:
        if re.search(opening, text[:4000], re.IGNORECASE | re.MULTILINE):
            return reader(content)
    return read_table(split_rows(text), layout, has_radius)
