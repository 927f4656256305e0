"""Names for nodes that have both an id and a label."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

from netfilter.network.draft import Draft


def distinct_names(
    ids: Iterable[Hashable], labels: Sequence[object] | None, notes: list[str]
) -> list[str]:
    """Name nodes by their labels, with the id after a repeated one and for a missing one."""
    keys = list(map(str, ids))
    given = zip(keys, labels or keys, strict=True)
    names = [key if label in (None, "") else str(label) for key, label in given]
    counts = Counter(names)
    if repeated := [name for name, count in counts.items() if count > 1]:
        notes.append(
            f"{len(repeated)} label(s) are repeated, such as '{repeated[0]}', so those nodes have "
            "their ids added to their names"
        )
    return [f"{n} ({key})" if counts[n] > 1 else n for key, n in zip(keys, names, strict=True)]


def named_by_label(draft: Draft) -> Draft:
    labels = [entry.get("label", entry.get("name")) for entry in draft.nodes.values()]
    names = dict(zip(draft.nodes, distinct_names(draft.nodes, labels, draft.notes), strict=True))
    return Draft(
        {names[key]: entry for key, entry in draft.nodes.items()},
        [e._replace(source=names[e.source], target=names[e.target]) for e in draft.edges],
        draft.notes,
    )
