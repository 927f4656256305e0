"""Pajek's .net files. The reader in networkx would merge nodes that share a label."""

import re
from itertools import pairwise
from typing import Any

from netfilter.capacity import require_graph_fits
from netfilter.errors import InputError, blaming
from netfilter.network.attributes import is_setting
from netfilter.network.draft import Draft, Edge
from netfilter.readers.files import decode
from netfilter.readers.graphs.naming import named_by_label
from netfilter.readers.tables import is_number

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_OF_EDGES = ("edges", "arcs", "edgeslist", "arcslist", "matrix")


def read_pajek(content: bytes) -> Draft:
    draft, section, row = Draft(), "", 0
    for number, line in enumerate(decode(content).split("\n"), start=1):
        words = [quoted or plain for quoted, plain in _WORD.findall(line)]
        if not words or words[0].startswith(("%", "#")):
            continue
        with blaming(f"line {number}"):
            if words[0].startswith("*"):
                section, row = words[0][1:].lower(), 0
                if section == "vertices" and draft.nodes:
                    break  # a project file goes on with partitions and further networks
                if section == "vertices":
                    draft.nodes = {node: {} for node in range(1, _count(words) + 1)}
            elif section == "vertices":
                draft.nodes[_node(words[0], draft)] = _vertex(words[1:])
            elif section in _OF_EDGES:
                row += 1
                draft.edges += _edges(section, words, row, draft)
    if not draft.nodes:
        raise InputError("is not a Pajek network: it has no line '*Vertices N'")
    return named_by_label(draft)


def _count(words: list[str]) -> int:
    if len(words) < 2 or not words[1].isdecimal():
        raise InputError("should be '*Vertices N'")
    require_graph_fits(int(words[1]), 0, "Use fewer nodes")
    return int(words[1])


def _node(word: str, draft: Draft) -> int:
    if not word.isdecimal() or int(word) not in draft.nodes:
        raise InputError(f"'{word}' is not the number of one of the {len(draft.nodes)} vertices")
    return int(word)


def _vertex(words: list[str]) -> dict[str, Any]:
    entry = _settings(words[1:]) | {"label": words[0] if words else None}
    place = [word.replace(",", ".") for word in words[1:3]]
    # networkx writes zeros for a node that has no position.
    if len(place) == 2 and all(map(is_number, place)) and words[1:4] != ["0.0", "0.0", "ellipse"]:
        entry["pos"] = place
    return entry


def _edges(section: str, words: list[str], row: int, draft: Draft) -> list[Edge]:
    directed = not section.startswith("edges")
    if section == "matrix":
        if len(words) != len(draft.nodes) or not all(map(is_number, words)):
            raise InputError(f"a row of the matrix should have {len(draft.nodes)} numbers")
        words = [str(row), *(str(n) for n, word in enumerate(words, start=1) if float(word))]
    elif not section.endswith("list"):
        if len(words) < 2:
            raise InputError("an edge needs the numbers of two vertices")
        return [
            Edge(_node(words[0], draft), _node(words[1], draft), directed, _settings(words[2:]))
        ]
    return [Edge(_node(words[0], draft), _node(word, draft), directed) for word in words[1:]]


def _settings(words: list[str]) -> dict[str, Any]:
    """Attributes follow as pairs of a name and a value."""
    return {name: value for name, value in pairwise(words) if is_setting(name)}
