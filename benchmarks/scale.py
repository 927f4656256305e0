"""How time and memory grow with the size of a study."""

import json
import resource
import subprocess
import sys
import tempfile
import time

from peak_memory import measure
from timing import pin_to_one_core

import netfilter

BOTH = ("rndex-gts", "atc-gts")
BASE = {"topology": "geometric:1000", "runs": 1, "steps": 20, "particles": 100}
SMALL = BASE | {"topology": "geometric:100", "steps": 10}
BATCHED = {"topology": "five-node", "runs": 300, "steps": 50, "particles": 20, "out": True}


def study(particles: int, only: tuple[str, ...] = BOTH, **options: object) -> netfilter.Results:
    changes = {f"algorithms.{name}.particles": particles for name in only}
    return netfilter.run("five-node", only=only, set=changes, **{"engine": "local"} | options)


def in_this_process(options: dict[str, object]) -> dict[str, float]:
    pin_to_one_core()
    study(100, runs=2, steps=3)
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        dataset = study(**options | {"out": folder if options.get("out") else None}).dataset
        seconds = time.process_time() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        by_name = dataset["seconds"].to_series().to_dict()
        return {"seconds": seconds, "GB": peak, "links": dataset.sizes["link"], **by_name}


def in_a_new_process(options: dict[str, object]) -> dict[str, float]:
    return json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(options)]))


def growth(what: str, before: dict[str, float], options: dict[str, object]) -> dict[str, float]:
    after = in_a_new_process(options)
    ratios = ", ".join(f"{name} {after[name] / before[name]:.1f}" for name in BOTH)
    print(
        f"10 times the {what}: {after['seconds'] / before['seconds']:.1f} times the time "
        f"({ratios}), {before['GB']:.2f} to {after['GB']:.2f} GB",
        flush=True,
    )
    return after


def on_ray(nodes: int) -> float:
    """Run ten steps of ATC as a user would, and give the seconds of the whole command."""
    command = [sys.executable, "-m", "netfilter", "run", "five-node", "--only=atc-gts"]
    command += [f"--topology=geometric:{nodes}", "--runs=1", "--steps=10"]
    with tempfile.TemporaryDirectory() as folder:
        seconds, resident, proportional = measure([*command, "--out", folder], quiet=True)
    print(
        f"geometric:{nodes} on Ray: {seconds:.0f} s, {proportional:.2f} GB proportional, "
        f"{resident:.2f} GB resident",
        flush=True,
    )
    return seconds


def main() -> None:
    base, small, batched = map(in_a_new_process, (BASE, SMALL, BATCHED))
    large = growth("nodes", base, BASE | {"topology": "geometric:10000"})
    print(f"  with {large['links'] / base['links']:.1f} times the links")
    growth("runs", small, SMALL | {"runs": 10})
    growth("steps", small, SMALL | {"steps": 100})
    growth("particles", small, SMALL | {"particles": 1000})
    growth("runs, in full blocks", batched, BATCHED | {"runs": 3000})
    growth("steps, in full blocks", batched, BATCHED | {"steps": 500})

    smaller = on_ray(10_000)
    print(f"10 times the nodes on Ray: {on_ray(100_000) / smaller:.1f} times the time")


if __name__ == "__main__":
    print(json.dumps(in_this_process(json.loads(sys.argv[1])))) if sys.argv[1:] else main()
