"""Edge lists and tables of positions."""

import ast
import re

from netfilter.errors import InputError
from netfilter.network.attributes import Attributes, bare, is_setting
from netfilter.network.draft import NO_ATTRIBUTES, Draft, Edge
from netfilter.readers.tables import Row, is_number

_SOURCE = re.compile(r"source|src|from|start|sender|tx|u|i|(node|id|vertex)[1aiu]")
_TARGET = re.compile(r"target|dst|dest|destination|to|end|receiver|rx|v|j|(node|id|vertex)[2bjv]")
_NAME = re.compile(r"(node|mote|sensor)?(id|name|label)?")
STEP = re.compile(r"t|time(stamp|step|s|ms)?|step|frame|snapshot|slot|epoch")
_AXES = [re.compile(rf"(pos|position|coord)?{axis}(pos|position|coord|m|km|cm)?") for axis in "xyz"]


def has_known_header(rows: list[Row]) -> bool:
    headers = (row.cells for row in rows[:10] if len(row.cells) != len(rows) - rows.index(row))
    return any(_find(h, _SOURCE, _TARGET) or _find(h, *_AXES[:2]) for h in headers)


def read_list(rows: list[Row], layout: str | None, has_radius: bool) -> Draft:
    """Read edges or positions. Without a `layout`, a radius says that it holds positions."""
    as_positions = layout == "positions" or (layout is None and has_radius)
    if as_positions and not has_radius:
        raise InputError("positions need --radius (network.radius), within which nodes are linked")
    start = _first_data_row(rows, as_positions)
    header, body = (rows[start - 1].cells if start else []), rows[start:]
    body = [row for row in body if row.cells != header]
    if not body:
        raise InputError("holds a header but no nodes")
    edge_columns = _find(header, _SOURCE, _TARGET)
    axes = _find(header, *_AXES) or _find(header, *_AXES[:2])
    notes = [f"took the text up to line {rows[start - 1].line} as a heading"] if start else []
    if not (edge_columns or axes) and any(_find(header, p) for p in (_SOURCE, _TARGET, *_AXES[:2])):
        raise InputError(
            f"line {rows[start - 1].line}: the header names just one of source and target, or of "
            "x and y"
        )
    if as_positions:
        if edge_columns and not axes:
            raise InputError("is an edge list, so it takes no radius")
        return Draft(_read_positions(body, header, axes).nodes, [], notes)
    if not (edge_columns or layout):
        _refuse_other_tables(body, headed_as_positions=bool(axes))
    draft = _read_edges(body, header, edge_columns or [0, 1])
    if column := _find(header, STEP):
        notes.append(
            f"took the edges of every {header[column[0]]} for one graph; network.format = "
            "'sequence' makes it change"
        )
    if not header and any(len(row.cells) > 2 for row in body):
        notes.append("left the columns after the second unread, as no header names them")
    return Draft(draft.nodes, draft.edges, notes)


def _find(header: list[str], *patterns: re.Pattern[str]) -> list[int]:
    """Find the column that each pattern names, or nothing unless all are there."""
    words = [bare(cell) for cell in header]
    found = [[i for i, word in enumerate(words) if word and p.fullmatch(word)] for p in patterns]
    return [columns[0] for columns in found] if all(found) else []


def _first_data_row(rows: list[Row], as_positions: bool) -> int:
    """Data begins after a known header, or else where words give way to numbers."""
    for index, row in enumerate(rows[:10]):
        if _find(row.cells, _SOURCE, _TARGET) or _find(row.cells, *_AXES[:2]):
            later = {cell for other in rows[index + 1 :] for cell in other.cells}
            # In a graph whose nodes are letters, "u v" and "x y" are edges.
            letters = all(len(cell) == 1 for cell in row.cells[:2]) and len(row.cells) == 2
            if as_positions or not letters or all(map(is_number, later)):
                return index + 1

    def is_data(row: Row) -> bool:
        if as_positions:
            return len(row.cells) > 1 and any(map(is_number, row.cells[-2:]))
        return any(map(is_number, row.cells[:2]))

    start = next((index for index, row in enumerate(rows[:10]) if is_data(row)), 0)
    if as_positions or all(all(map(is_number, row.cells[:2])) for row in rows[start:]):
        return start
    return 0


def _refuse_other_tables(rows: list[Row], headed_as_positions: bool) -> None:
    width = max(len(row.cells) for row in rows)
    numeric = all(len(row.cells) == width and all(map(is_number, row.cells[1:])) for row in rows)
    if headed_as_positions or (numeric and width > 1 and _could_be_positions(rows, width)):
        raise InputError(
            "may hold node positions, not edges. Give --radius (network.radius) to link nearby "
            "nodes, or --set network.format=edges to read it as an edge list"
        )


def _could_be_positions(rows: list[Row], width: int) -> bool:
    firsts, seconds = ([row.cells[column] for row in rows] for column in (0, 1))
    if any(not float(cell).is_integer() for cell in seconds):
        return True
    # If edges start at each node just once, they form rings or a tree with one root.
    strangers = set(seconds) - set(firsts)
    has_loop = any(a == b for a, b in zip(firsts, seconds, strict=True))
    return width > 2 and len(set(firsts)) == len(rows) and (len(strangers) > 1 or has_loop)


def _read_edges(rows: list[Row], header: list[str], columns: list[int]) -> Draft:
    draft = Draft()
    for row in rows:
        names = [node_name(row.cells[column]) for column in columns if column < len(row.cells)]
        if not names or not all(names):
            raise InputError(f"line {row.line}: a node's name is empty")
        if len(names) == 2:
            draft.edges.append(Edge(names[0], names[1], False, _attributes(row, header)))
        else:
            draft.nodes[names[0]] = NO_ATTRIBUTES
    return draft


def _read_positions(rows: list[Row], header: list[str], axes: list[int]) -> Draft:
    width = len(rows[0].cells)
    if axes:
        others = [column for column in range(len(header)) if column not in axes]
        name_column = (_find(header, _NAME) or others)[:1]
    elif 2 <= width <= 4:
        fractional = any(is_number(c := row.cells[0]) and float(c) % 1 for row in rows)
        name_column = [] if width == 2 or (width == 3 and fractional) else [0]
        axes = list(range(len(name_column), width))
    else:
        raise InputError(
            f"line {rows[0].line}: has {width} column(s). Positions are 'name x y', with or "
            "without the name and a z; a header can pick them from other columns"
        )
    draft = Draft()
    for number, row in enumerate(rows, start=1):
        line, cells, _ = row
        if len(cells) <= max(axes + name_column) or (not header and len(cells) != width):
            raise InputError(f"line {line}: has {len(cells)} column(s), unlike the lines before it")
        for axis in axes:
            if not is_number(cells[axis]) or abs(float(cells[axis])) > 1e150:
                raise InputError(f"line {line}: the coordinate '{cells[axis]}' is not a number")
        name = node_name(cells[name_column[0]]) if name_column else str(number)
        if name.lower() in ("total", "sum", "mean", "average"):
            raise InputError(
                f"line {line}: '{name}' looks like a spreadsheet's summary, not a node"
            )
        if not name or name in draft.nodes:
            raise InputError(
                f"line {line}: the node name '{name}' is empty or repeated. With a radius, each "
                "line places one node; an edge list takes no radius"
            )
        draft.nodes[name] = {"pos": [cells[axis] for axis in axes], **_attributes(row, header)}
    return draft


def _attributes(row: Row, header: list[str]) -> Attributes:
    if row.braces:
        try:
            return dict(ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", row.braces)))
        except (ValueError, TypeError, SyntaxError, RecursionError):
            if any(map(is_setting, re.findall(r"\w+", row.braces))):
                raise InputError(
                    f"line {row.line}: cannot read the attributes {row.braces}"
                ) from None
    named = zip(header, row.cells, strict=False)
    return {name: cell for name, cell in named if is_setting(name)} or NO_ATTRIBUTES


def node_name(cell: str) -> str:
    """NumPy and spreadsheets write node 3 as 3.0 or 3.000e+00."""
    whole = is_number(cell) and "." in cell and float(cell).is_integer()
    return str(int(float(cell))) if whole and re.search(r"\.0+$|[eE]", cell) else cell
