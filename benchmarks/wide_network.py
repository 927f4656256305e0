"""Errors and costs on the wide graphs: python wide_network.py [TABLE ...]

Errors are means from the tenth step on, over that of lossless `centralized` on the same data.
"""

import sys
from collections.abc import Iterator
from typing import Any

import networkx as nx
import pandas as pd
from timing import best_times
from wide_graphs import wide_graphs

import netfilter

SIZE = {"runs": 40, "steps": 40, "engine": "local"}
FOUR = ["centralized", "centralized-lean", "atc", "centreless"]
LEAN = {"filter": "guided", "particles": 50, "summary_bits": 8}

Row = tuple[str, str]


def errors(results: netfilter.Results) -> pd.Series:
    return results.dataset["run_error"].sel(step=slice(10, None)).mean(["run", "step"]).to_series()


def described(
    graph: dict[str, Any], scenario: str = "wide-network", **options: Any
) -> Iterator[Row]:
    size = SIZE | graph | options
    world = {key: value for key, value in size.items() if key not in ("only", "set")}
    optimum = errors(netfilter.run(scenario, only="centralized", **world)).item()
    results = netfilter.run(scenario, **size)
    late = results.dataset[["run_nees", "run_lost"]].sel(step=slice(10, None)).mean(["run", "step"])
    for row in results.summary.itertuples():
        own = late.sel(algorithm=row.algorithm)
        yield (
            row.algorithm,
            f"{errors(results)[row.algorithm] / optimum:.3f}× {optimum:.5f}, "
            f"{row.bytes_per_node_step:.0f} ({row.peak_node_bytes_per_step:.0f}) bytes, "
            f"{row.rounds_per_step:.0f} rounds, NEES {own['run_nees']:.2f}, "
            f"lost {own['run_lost']:.2%}",
        )


def lossless(graph: dict[str, Any]) -> Iterator[Row]:
    return described(graph, only=FOUR, steps=100)


def retries(graph: dict[str, Any]) -> Iterator[Row]:
    return described(graph, only=FOUR, set={"network.loss": 0.2, "network.retries": 4})


def loss(graph: dict[str, Any]) -> Iterator[Row]:
    return described(graph, only=FOUR, set={"network.loss": 0.2})


def rounds(graph: dict[str, Any]) -> Iterator[Row]:
    """ATC has three forms here, so that each budget of bytes has its match."""
    atc = {"protocol": "atc", "summary": "tangent-gaussian", **LEAN}
    algorithms = {"atc-summaries": atc | {"share_measurements": False}}
    algorithms["atc"] = atc | {"measurement_bits": 6}
    algorithms["atc-doubles"] = atc | {"summary_bits": None}
    for count in (1, 2, 4, 8):
        held = {"protocol": "centreless", "rounds": count, "measurement_bits": 6, **LEAN}
        algorithms[f"{count} rounds"] = held | ({"information_bits": 8} if count == 8 else {})
    return described(graph, set={"algorithms": algorithms}, runs=20)


def rivals(graph: dict[str, Any]) -> Iterator[Row]:
    return described(graph, "wide-network-rivals", runs=12, steps=24)


def failures(graph: dict[str, Any]) -> Iterator[Row]:
    """The six nodes that most paths cross die in turn, and then a third of all are cut off."""
    links = netfilter.run("wide-network", only="centralized", **SIZE | graph | {"steps": 1}).dataset
    whole = nx.Graph(
        zip(links["sender"].values.tolist(), links["receiver"].values.tolist(), strict=True)
    )
    victims = pd.Series(nx.betweenness_centrality(whole)).nlargest(6).index
    outages = [{"nodes": [name]} for name in victims]
    outages.append({"partition": list(nx.bfs_tree(whole, victims[0]))[-len(whole) // 3 :]})
    outages = [each | {"start": 4 + 5 * n, "end": 8 + 5 * n} for n, each in enumerate(outages)]
    changes = {"network.outages": outages, "algorithms.centralized.repair": 0}
    options = SIZE | graph | {"only": "centralized,centreless", "steps": 43}
    by_step = netfilter.run("wide-network", set=changes, **options).dataset["run_error"].mean("run")
    ratios = (by_step[1] / by_step[0]).to_numpy()[3:].reshape(-1, 5)
    yield "deaths, at worst", f"{ratios[:6].max(axis=0).round(2)}"
    yield "a partition", f"{ratios[6].round(2)}"
    yield "its healing", f"{ratios[7].round(2)}"


def growth() -> None:
    def study(nodes: int, runs: int, steps: int = 20) -> None:
        graph = f"geometric:{nodes}"
        netfilter.run(
            "wide-network",
            only="centreless",
            topology=graph,
            runs=runs,
            steps=steps,
            engine="local",
        )

    study(100, 1, 3)
    for runs in (1, 10):
        times = best_times({str(n): lambda n=n, r=runs: study(n, r) for n in (100, 1000)}, 1)
        print(
            f"{runs} run(s): geometric:1000 takes {times['1000'] / times['100']:.1f} times as long"
        )


TABLES = {each.__name__: each for each in (lossless, retries, loss, rounds, failures, rivals)}

if __name__ == "__main__":
    for name in sys.argv[1:] or [*TABLES, "growth"]:
        for title, graph in wide_graphs().items() if name in TABLES else ():
            for label, figures in TABLES[name](graph):
                print(f"{name:<9}{title:<11}{label:<22}{figures}", flush=True)
        if name == "growth":
            growth()
