"""The `netfilter` command. Each subcommand imports what it needs, so that `--help` is quick."""

import io
import json
import math
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from netfilter import api
from netfilter.errors import InputError, SimulationError

if TYPE_CHECKING:
    from netfilter.results.results import Results

_BAD_INPUT, _FAILED = 2, 1

app = typer.Typer(
    help="Simulate sensor networks that track a state on a manifold.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


Radius = Annotated[float | None, _option("R", "Link nodes whose positions are at most R apart.")]


@app.command()
def run(
    scenario: Annotated[str, typer.Argument(help="A TOML file or a built-in name.")],
    runs: Annotated[int | None, _option("N", "Monte Carlo runs.")] = None,
    steps: Annotated[int | None, _option("N", "Time steps in each run.")] = None,
    seed: Annotated[int | None, _option("N", "The root of all random streams.")] = None,
    only: Annotated[list[str] | None, _option("NAME,NAME", "Run just these algorithms.")] = None,
    assignments: Annotated[
        list[str] | None, _option("KEY=VALUE", "Change a scenario key; repeatable.", "--set")
    ] = None,
    topology: Annotated[str | None, _option("NAME|FILE", "Replace the graph.")] = None,
    radius: Radius = None,
    data: Annotated[Path | None, _option("FILE", "Filter a recording (.npz or .mat).")] = None,
    engine: Annotated[str, _option("ray|local", "Ray actors, or this process.")] = "ray",
    actors: Annotated[
        str | None, _option("N|per-node", "Default: one per node up to 16 nodes, else per CPU.")
    ] = None,
    out: Annotated[Path | None, _option("DIR", "Default: a new folder in results/.")] = None,
) -> None:
    """Run a scenario, print the comparison, and write an output folder."""
    from netfilter.results.folders import check_vacant, fresh_folder
    from netfilter.scenario.loading import parse_assignments

    if out is None:
        check_vacant(fresh_folder(Path(scenario).stem))
    actor_count: Any = int(actors) if actors and actors.isdecimal() else actors
    results = api.run(
        scenario,
        runs=runs,
        steps=steps,
        seed=seed,
        only=",".join(only) if only else None,
        set=parse_assignments(assignments or []),
        topology=topology,
        radius=radius,
        data=data,
        engine=engine,
        actors=actor_count,
        out=out,
        progress=True,
    )
    _print_comparison(results)
    if out is None:
        out = fresh_folder(Path(scenario).stem)  # again: another run may have taken it since
        results.save(out)
    print(f"Report: {out / 'report.html'}")


@app.command("list")
def list_built_ins() -> None:
    """List the built-in scenarios and topologies."""
    from netfilter.network.generators import GENERATORS
    from netfilter.scenario.loading import built_in_scenarios, load_scenario

    print("Scenarios")
    for name in built_in_scenarios():
        scenario = load_scenario(name)
        print(f"  {name:<14}{scenario.description}")
        print(f"  {'':<14}algorithms: {', '.join(scenario.algorithms)}")
    print("\nTopologies")
    for generator in GENERATORS.values():
        print(f"  {generator.usage:<14}{generator.description}")
    print(f"  {'FILE':<14}an edge list, GraphML, or node positions with --radius")


@app.command("topology")
def describe_topology(
    source: Annotated[str, typer.Argument(metavar="NAME|FILE", help="Such as ring:20.")],
    radius: Radius = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[Path | None, _option("FILE", "Draw it, as .png, .pdf or .svg.")] = None,
) -> None:
    """Describe a topology."""
    from netfilter.scenario.topologies import load_topology

    if radius is not None and not 0 < radius < math.inf:
        raise InputError(f"--radius: should be a number greater than 0, got {radius}")
    topology = load_topology(source, radius)
    if plot is not None:
        from netfilter.results.graph_figures import save_topology_plot

        save_topology_plot(topology, plot)
    degrees = [len(neighbours) for neighbours in topology.neighbours]
    facts = {
        "nodes": len(topology),
        "edges": len(topology.edges),
        "components": len(topology.components()),
        "min_degree": min(degrees),
        "max_degree": max(degrees),
    }
    if as_json:
        print(json.dumps(facts | {"names": topology.names, "notes": topology.notes}))
        return
    for name, value in facts.items():
        print(f"{name.replace('_', ' '):<12}{value}")
    print(f"{'order':<12}{', '.join(topology.names[:12])}{', ...' * (len(topology) > 12)}")
    for note in topology.notes:
        print(f"{'note':<12}{note}")


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.")],
) -> None:
    """Rebuild the report and the figures of an output folder from its results.nc."""
    from netfilter.results.report import write_report

    results = api.load(folder)
    _print_comparison(results)
    print(f"Report: {write_report(folder if folder.is_dir() else folder.parent, results.dataset)}")


def _print_comparison(results: "Results") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from netfilter.results.table import CAPTION, HEADINGS, table_rows

    first, *others = (heading.replace(" ", "\n") for heading in HEADINGS)
    columns = [Column(first), *(Column(heading, justify="right") for heading in others)]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.caption, table.caption_justify = CAPTION, "left"
    for row in table_rows(results.summary):
        table.add_row(*row)
    # The width keeps figures whole in a narrow terminal, and names are never markup.
    Console(markup=False, emoji=False, highlight=False, width=1000).print(table)


def main() -> None:
    # As an exception, termination unwinds through the code that stops Ray.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a plain terminal must not fail a finished run
    try:
        app(prog_name="netfilter")
    except InputError as error:
        _exit(_BAD_INPUT, str(error))
    except MemoryError as error:
        advice = 'Use fewer particles or runs, or set block_runs or output.keep = "aggregates"'
        _exit(_FAILED, f"out of memory. {error}. {advice}")
    except (SimulationError, OSError) as error:
        _exit(_FAILED, str(error))


def _exit(status: int, message: str) -> NoReturn:
    print(f"netfilter: {message}", file=sys.stderr)
    sys.exit(status)
