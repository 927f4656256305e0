"""The report's account of what was sent, and of what never had to be."""

import json

import xarray as xr

from netfilter.report.table import Table, figure
from netfilter.study.metrics import per_node_step

_COUNTERS = {
    "messages": "node_messages",
    "delivered": "node_delivered",
    "dropped": "node_dropped",
    "repeats": "node_repeats",
    "withheld": "node_withheld",
    "radio messages": "radio_messages",
    "radio bytes": "radio_bytes",
}
_ONLY_IF_ANY = ("repeats", "withheld")


def traffic_table(dataset: xr.Dataset) -> Table:
    """Tabulate the traffic per node and step, without the kinds of message that nobody sent."""
    by_kind = per_node_step(dataset, "node_bytes")
    kinds = by_kind["kind"].to_numpy()[by_kind.any("algorithm")]
    columns = {f"{kind} bytes": by_kind.sel(kind=kind) for kind in kinds}
    for heading, counter in _COUNTERS.items():
        if counter in dataset and (heading not in _ONLY_IF_ANY or dataset[counter].any()):
            columns[heading] = per_node_step(dataset, counter).sum("kind")
    if "node_energy" in dataset:
        microjoules = 1e6 * dataset["node_energy"] / (dataset.sizes["run"] * dataset.sizes["step"])
        columns |= {"µJ": microjoules.mean("node"), "peak µJ": microjoules.max("node")}
    rows = [
        (name, *(figure(float(column[row])) for column in columns.values()))
        for row, name in enumerate(dataset["algorithm"].to_numpy())
    ]
    return ["algorithm", *columns], rows


def by_knowledge(dataset: xr.Dataset) -> dict[str, list[str]]:
    """Group the algorithms by what their nodes know for free, if the results say."""
    groups: dict[str, list[str]] = {}
    for name, facts in json.loads(dataset.attrs.get("knows", "{}")).items():
        groups.setdefault("; ".join(facts), []).append(name)
    return groups
