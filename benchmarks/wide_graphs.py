"""The four wide graphs that the benchmarks share. Two come from the folder of public test data."""

import os
from pathlib import Path
from typing import Any


def wide_graphs() -> dict[str, dict[str, Any]]:
    """Give the keywords of `netfilter.run` for each graph that is at hand."""
    graphs: dict[str, dict[str, Any]] = {
        name: {"topology": name} for name in ("grid:8x8", "ring:30")
    }
    if data := os.environ.get("NETFILTER_TEST_DATA"):
        folder = Path(data, "topologies")
        graphs["Intel lab"] = {"topology": folder / "intel_mote_locs.txt", "radius": 6.5}
        graphs["germany50"] = {"topology": folder / "topohub_germany50.json"}
    return graphs
