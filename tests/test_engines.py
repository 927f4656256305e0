import os
import pickle
import sys

import numpy as np
import pytest
import xarray as xr
from support import assert_same_numbers, readouts, run

from netfilter.engines.coordinator import deployment_of
from netfilter.engines.deployment import Stimulus
from netfilter.engines.placement import crew_size, place, spread
from netfilter.engines.ray_session import ray_session
from netfilter.network.generators import generate
from netfilter.scenario.building import build_experiment
from netfilter.scenario.loading import built_in_scenarios, load_scenario


@pytest.fixture(scope="module")
def shared_ray():
    with ray_session():
        yield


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
    scenes = enumerate(experiment.world.scenes(0, range(2)))
    readouts(deployment_of(experiment), [read_only(Stimulus(0, n, *s[1:3])) for n, s in scenes])
    modules = [module for name, module in sys.modules.items() if name.startswith("netfilter.")]
    kernels = [value for m in modules for value in vars(m).values() if hasattr(value, "py_func")]
    assert len(kernels) > 20
    assert [
        k for k in kernels if "readonly" in " ".join(str(t) for s in k.signatures for t in s)
    ] == []


def test_blocks_hold_different_runs():
    truth = run(only="isolated", runs=6, set={"block_runs": 2}).dataset["truth"]
    assert len(np.unique(truth[:, 0, 0, 0])) == 6


def test_small_graphs_get_an_actor_a_node_and_large_ones_one_a_cpu():
    assert [crew_size(nodes, None, cpus=2) for nodes in (5, 16, 17)] == [5, 16, 2]
    assert (crew_size(3, 50, cpus=2), crew_size(40, "per-node", cpus=2)) == (3, 40)


@pytest.mark.parametrize(("count", "most_cut"), [(4, 0.1), (7, 0.15), (100, 0.5)])
def test_placement_gives_equal_shares_and_keeps_neighbours_together(count, most_cut):
    grid = generate("grid:40x40")
    placement = place(grid, count)
    assert np.ptp(np.bincount(placement, minlength=count)) <= 1
    assert np.mean([placement[a] != placement[b] for a, b in grid.edges]) < most_cut


def test_actors_are_spread_over_machines_by_their_cpus():
    assert spread(4, {"a": 8, "b": 8}) == ["a", "a", "b", "b"]
    assert spread(4, {"a": 6, "b": 2}) == ["a", "a", "a", "b"]
    assert spread(1, {"a": 2, "b": 2}, taken=["a", "gone"]) == ["b"]


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize("name", sorted(set(built_in_scenarios()) - {"five-node"}))
def test_every_built_in_scenario_gives_the_same_numbers_on_ray(name):
    options = {"topology": "line:2", "runs": 2, "steps": 3}
    assert_same_numbers(run(name, engine="ray", **options), run(name, **options))
