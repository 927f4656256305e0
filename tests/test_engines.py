import os

import numpy as np
import pytest
import xarray as xr
from support import run

from netfilter.engines.placement import place
from netfilter.engines.ray_session import ray_session
from netfilter.network.generators import generate
from netfilter.scenario.loading import built_in_scenarios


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
