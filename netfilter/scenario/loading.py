"""From a scenario's name or file, and the user's changes, to a validated scenario."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from netfilter.errors import InputError, blaming, suggestion
from netfilter.parts import WEIGHT_RULES
from netfilter.readers.files import read_text, require_file
from netfilter.scenario.schema import READING_KEYS, Network, Scenario
from netfilter.scenario.validation import validate, validate_network

_PACKAGE = Path(__file__).parents[1]
_CODE_KEYS = ("code", "manifold", "protocol", "filter", "summary", "combine")
_DEEPEST = 32
_LONG_KEY = re.compile(
    rf"""(\.[ \t]*+([\w-]++|"[^"\n]{{0,99}}+"|'[^'\n]{{0,99}}+')[ \t]*+){{{_DEEPEST}}}"""
)

FROM_PYTHON = "<python>"
"""Stands where a reference has its file, if the object itself was passed in."""


def built_in_scenarios() -> dict[str, Path]:
    return _shipped("scenarios")


def built_in_topologies() -> dict[str, Path]:
    return _shipped("topologies")


def _shipped(name: str) -> dict[str, Path]:
    """List a folder that lies inside an installed package, and beside it in a checkout."""
    folder = _PACKAGE / name if (_PACKAGE / name).is_dir() else _PACKAGE.parent / name
    return {path.stem: path for path in sorted(folder.glob("*.*")) if path.suffix != ".md"}


def load_scenario(
    source: str | os.PathLike[str],
    changes: Mapping[str, Any] | None = None,
    only: Sequence[str] | None = None,
) -> Scenario:
    """Read a scenario, set the dotted keys in `changes`, and keep `only` these algorithms.

    Paths in the file count from its folder, and paths in `changes` from the working folder.
    """
    changes = changes or {}
    with blaming(source):
        path = _locate(source)
        document = _parse(read_text(path))
        document.setdefault("name", path.stem)
        _anchor_paths(document, path.parent)
        if "network.topology" in changes and isinstance(document.get("network"), dict):
            for key in READING_KEYS:  # they belonged to the topology being replaced
                document["network"].pop(key, None)
        for table, kept in (("motion", ()), ("sensors", ("snr_db",))):
            before = document.get(table)
            if f"{table}.code" in changes and isinstance(before, dict) and "code" not in before:
                document[table] = {key: before[key] for key in kept if key in before}
        for key, value in changes.items():
            _assign(document, key, plain(value))
        _anchor_code(document, Path())
        scenario = validate(document)
        tuning = [key for key in scenario.tuning if key not in changes]  # the user has chosen
        scenario = scenario.model_copy(update={"tuning": tuning})
        return scenario if only is None else _select(scenario, only)


def require_files(scenario: Scenario) -> None:
    """Find a mistyped path before the libraries that would read it are loaded."""
    given = scenario.network.topology
    files = [("data", str(path)) for path in scenario.data_paths if not path.is_dir()] + [
        ("network.topology", each)
        for each in (given if isinstance(given, list) else [given])
        if isinstance(each, str) and ":" not in each and Path(each).suffix
    ]
    for key, name in files:
        if name:
            with blaming(f"{key}: {name}"):
                require_file(Path(name))


def network_options(changes: Mapping[str, Any]) -> Network:
    """Give the network table that these dotted keys describe on their own."""
    document: dict[str, Any] = {}
    for key, value in changes.items():
        _assign(document, key, value)
    if others := set(document) - {"network"}:
        raise InputError(
            f"--set: only keys of [network] describe a topology, and not {others.pop()}"
        )
    return validate_network(document["network"])


def _pairs(assignments: Iterable[str], option: str, form: str) -> dict[str, str]:
    changes = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"{option}: '{assignment}' should have the form KEY={form}")
        changes[key] = text
    return changes


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read KEY=VALUE pairs, where a value is TOML or else a bare word."""
    pairs = _pairs(assignments, "--set", "VALUE")
    with blaming("--set"):
        return {key: _value(text) for key, text in pairs.items()}


def parse_variations(variations: Iterable[str]) -> dict[str, list[Any]]:
    """Read KEY=V1,V2 pairs, whose values are all TOML, or else hold no commas of their own."""
    grid = {}
    for key, text in _pairs(variations, "--vary", "V1,V2").items():
        with blaming("--vary"):
            values = _value(f"[{text}]")
        grid[key] = (
            values if isinstance(values, list) else [_value(v.strip()) for v in text.split(",")]
        )
    return grid


def _value(text: str) -> Any:
    try:
        return _toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _locate(source: str | os.PathLike[str]) -> Path:
    path, built_in = Path(source), built_in_scenarios()
    if source in built_in:
        return built_in[str(source)]
    if not path.exists() and not path.suffix and len(path.parts) <= 1:
        choices = [*built_in, *(file.name for file in Path().glob("*.toml"))]
        raise InputError(f"no such scenario or file. {suggestion(path.name, choices)}")
    return path


def _parse(text: str) -> dict[str, Any]:
    try:
        return _toml(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"is not valid TOML: {error}") from None


def _toml(text: str) -> dict[str, Any]:
    """Parse TOML, and refuse what nests so deep that walking it would overflow the stack."""
    too_deep = InputError(f"nests its lists or tables more than {_DEEPEST} deep")
    if _LONG_KEY.search(text):  # the parser's time and memory go with the square of its length
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError("has a number with too many digits") from None
    level: list[Any] = [document]
    for _ in range(_DEEPEST):
        groups = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for group in groups for item in group if isinstance(item, list | dict)]
    if level:
        raise too_deep
    return document


def _anchor_paths(document: dict[str, Any], folder: Path) -> None:
    def anchored(value: Any, is_path: bool) -> Any:
        if isinstance(value, list):
            return [anchored(item, is_path) for item in value]
        if not isinstance(value, str):
            return value
        with suppress(OSError, RuntimeError):  # no file has such a name, as is found later
            if is_path or Path(value).suffix or (folder / value).is_file():
                return str(folder / Path(value).expanduser())
        return value

    algorithms = document.get("algorithms")
    tables = [(document, "data"), (document.get("network"), "topology")]
    if isinstance(algorithms, dict):
        tables += [(table, "weights") for table in algorithms.values()]
    for table, key in tables:
        if isinstance(table, dict) and key in table and table[key] not in WEIGHT_RULES:
            table[key] = anchored(table[key], key == "data")
    _anchor_code(document, folder)


def _anchor_code(table: dict[str, Any], folder: Path) -> None:
    """Write paths in full, so that the stored scenario finds the code from its own folder too."""
    for key, value in table.items():
        if isinstance(value, dict) and key != "parameters":
            _anchor_code(value, folder)
        elif key in _CODE_KEYS and isinstance(value, str) and ".py:" in value:
            file, _, name = value.rpartition(":")
            table[key] = f"{(folder / Path(file).expanduser()).resolve()}:{name}"


def without_objects(changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split changes into those that TOML could hold, and the graph and the code among them."""
    supplied: dict[str, Any] = {}

    def stand_in(key: str, value: Any) -> Any:
        last = key.rpartition(".")[2]
        if last == "topology" and hasattr(value, "edges"):
            supplied["graph"] = [value]
            return {}
        if last == "topology" and isinstance(value, list | tuple | Iterator):
            value = list(value)
            graphs = [each if hasattr(each, "edges") else None for each in value]
            if any(graph is not None for graph in graphs):
                supplied["graph"] = graphs
            return [{} if hasattr(each, "edges") else each for each in value]
        if last in _CODE_KEYS and not isinstance(value, str | int | float | list | dict | None):
            reference = f"{FROM_PYTHON}:{getattr(value, '__name__', type(value).__name__)}"
            while supplied.setdefault(reference, value) is not value:
                reference += "'"
            return reference
        if isinstance(value, Mapping) and last != "parameters":
            return {inner: stand_in(str(inner), item) for inner, item in value.items()}
        return value

    return stand_in("", changes), supplied


def plain(value: Any) -> Any:
    """Turn a Python caller's tuples, arrays and paths into the values that TOML would give."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    *tables, last = _split(key)
    table = document
    for depth, name in enumerate(tables):
        is_algorithm = tables[:depth] == ["algorithms"]
        if is_algorithm and name not in table and last != "protocol":
            raise InputError(
                f"{key}: there is no algorithm '{name}', and a new one starts with its protocol. "
                + suggestion(name, table)
            )
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            raise InputError(f"{key}: {'.'.join(tables[: depth + 1])} is a value, not a table")
    table[last] = value


def _split(key: str) -> list[str]:
    """Split a dotted key, whose parts may be quoted as in TOML."""
    try:
        nested: Any = _toml(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        return key.split(".")
    parts = []
    while isinstance(nested, dict) and nested:
        part, nested = next(iter(nested.items()))
        parts.append(part)
    return parts or [key]


def _select(scenario: Scenario, only: Sequence[str]) -> Scenario:
    for name in only or [""]:
        if name not in scenario.algorithms:
            choices = suggestion(name, scenario.algorithms)
            raise InputError(f"--only: there is no algorithm '{name}'. {choices}")
    kept = {name: entry for name, entry in scenario.algorithms.items() if name in only}
    dropped = {f"algorithms.{name}" for name in scenario.algorithms if name not in kept}
    tuning = [key for key in scenario.tuning if key.rpartition(".")[0] not in dropped]
    return scenario.model_copy(update={"algorithms": kept, "tuning": tuning})
