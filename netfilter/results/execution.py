"""Carries an experiment through an engine to its results."""

from netfilter.engines.coordinator import coordinate, open_engine, warm_up
from netfilter.engines.placement import Actors
from netfilter.results.collector import Collector
from netfilter.results.progress import Progress
from netfilter.results.results import Results
from netfilter.results.storage import FORMAT_VERSION
from netfilter.scenario.experiment import Experiment
from netfilter.scenario.writing import to_toml


def execute(
    experiment: Experiment, engine_name: str, actors: Actors, progress: Progress
) -> Results:
    scenario = experiment.scenario
    collector = Collector(experiment)
    for note in experiment.notes:
        progress.say(f"Note: {note}")
    with progress.announcing_compilation():
        warm_up(experiment)
    if engine_name == "ray":
        progress.say("Starting Ray actors")
    with open_engine(experiment, engine_name, actors) as engine:
        processes = engine.processes()
        progress.say(f"Running {len(processes)} node(s) in {len(set(processes))} process(es)")
        with progress.bar(scenario.runs * scenario.steps) as advance:
            for outcome in coordinate(experiment, engine):
                collector.add(outcome)
                advance(len(outcome.runs))
        dataset = collector.dataset(engine.tallies())
    dataset.attrs = {
        "format_version": FORMAT_VERSION,
        "scenario": to_toml(scenario),
        "notes": "\n".join(experiment.notes),
        "engine": engine_name,
        "node_processes": " ".join(map(str, processes)),
    }
    return Results(dataset)
