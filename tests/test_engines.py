import os
import pickle
import sys

import numpy as np
import pytest
import xarray as xr
from support import run

from netfilter.engines.coordinator import warm_up
from netfilter.engines.engine import LocalEngine, Stimulus
from netfilter.engines.host import Deployment
from netfilter.engines.placement import place
from netfilter.engines.ray_session import ray_session
from netfilter.network.generators import generate
from netfilter.scenario.experiment import build_experiment
from netfilter.scenario.loading import built_in_scenarios, load_scenario


@pytest.fixture(scope="module")
def shared_ray():
    with ray_session():
        yield


def assert_same_numbers(a, b):
    xr.testing.assert_equal(a.dataset.drop_vars("seconds"), b.dataset.drop_vars("seconds"))


def processes(results):
    return set(map(int, results.dataset.attrs["node_processes"].split()))


@pytest.mark.usefixtures("shared_ray")
def test_five_nodes_run_in_five_processes_and_match_the_local_engine():
    on_ray, local = run(engine="ray"), run()
    assert len(processes(on_ray)) == 5
    assert processes(local) == {os.getpid()}
    assert os.getpid() not in processes(on_ray)
    assert_same_numbers(on_ray, local)


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(("actors", "count"), [(1, 1), (2, 2), (4, 4), ("per-node", 6)])
def test_any_actor_count_gives_the_same_numbers_with_losses_and_several_blocks(actors, count):
    changes = {"network.loss": 0.2, "block_runs": 3, "state.shape": [4, 2]}
    changes |= {"algorithms.atc-guided.summary_bits": 9, "algorithms.atc-guided.trigger": 1}
    options = {"topology": "grid:2x3", "set": changes, "steps": 4}
    on_ray = run(engine="ray", actors=actors, **options)
    assert len(processes(on_ray)) == count
    assert_same_numbers(on_ray, run(**options))


@pytest.mark.usefixtures("shared_ray")
def test_the_callers_own_ray_session_is_left_running():
    import ray

    run(engine="ray", actors=1, only="isolated")
    assert ray.get(ray.put(7)) == 7


def test_an_algorithms_numbers_depend_on_the_seed_but_not_on_the_other_algorithms():
    together = run().dataset.sel(algorithm=["rndex-gts"]).drop_vars("seconds")
    xr.testing.assert_equal(run(only="rndex-gts").dataset.drop_vars("seconds"), together)
    assert (run(only="rndex-gts", seed=2).dataset["truth"] != together["truth"]).all()


def test_read_only_arrays_as_ray_delivers_them_need_no_further_compilation():
    def read_only(value):
        buffers = []
        data = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        return pickle.loads(data, buffers=map(bytes, buffers))

    experiment = build_experiment(load_scenario("five-node", {"runs": 2, "steps": 3}))
    warm_up(experiment)
    size = experiment.manifold.dimension  # fills the cached arrays that then travel to the actors
    engine = LocalEngine(read_only(Deployment(experiment.algorithms, experiment.network, 1, size)))
    for step, scene in enumerate(experiment.world.scenes(0, range(2))):
        list(engine.readouts([read_only(Stimulus(0, step, *scene[1:3]))]))
    modules = [module for name, module in sys.modules.items() if name.startswith("netfilter.")]
    kernels = [value for m in modules for value in vars(m).values() if hasattr(value, "py_func")]
    assert len(kernels) > 20
    assert [
        k for k in kernels if "readonly" in " ".join(str(t) for s in k.signatures for t in s)
    ] == []


def test_blocks_hold_different_runs():
    truth = run(only="isolated", runs=6, set={"block_runs": 2}).dataset["truth"]
    assert len(np.unique(truth[:, 0, 0, 0])) == 6


def test_placement_gives_small_graphs_an_actor_a_node_and_cuts_large_ones_little():
    assert sorted(place(generate("ring:16"), None, cpus=2)) == list(range(16))
    assert set(place(generate("ring:17"), None, cpus=2)) == {0, 1}
    assert sorted(place(generate("ring:3"), 50, cpus=2)) == [0, 1, 2]
    grid = generate("grid:20x20")
    placement = place(grid, 4, cpus=2)
    assert np.bincount(placement).tolist() == [100] * 4
    assert sum(placement[a] != placement[b] for a, b in grid.edges) < 0.15 * len(grid.edges)


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize("name", sorted(set(built_in_scenarios()) - {"five-node"}))
def test_every_built_in_scenario_gives_the_same_numbers_on_ray(name):
    options = {"topology": "line:2", "runs": 2, "steps": 3}
    assert_same_numbers(run(name, engine="ray", **options), run(name, **options))
