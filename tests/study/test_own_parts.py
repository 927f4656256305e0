"""A user's filter, rule and manifold, under the built-in protocols and through a checkpoint."""

import copy
import runpy

import networkx as nx
import numpy as np
import pytest
from support import ROOT, assert_same_numbers, run, table

import netfilter
from netfilter.study.journal import Journal

EXAMPLES = ROOT / "examples"
BOOTSTRAP, TORUS = f"{EXAMPLES}/own_filter.py:Bootstrap", f"{EXAMPLES}/own_manifold.py:Torus"
ON_A_TORUS = {
    "state": {"manifold": TORUS, "shape": [2, 3]},
    "motion": {"kind": "tangent-walk", "deviation": 0.1},
}
MINE = """
import numpy as np
import netfilter

class Remembered(netfilter.Belief):
    def __init__(self, particles, steps):
        self.particles, self.steps = particles, steps

    def estimate(self):
        return self.particles.estimate()

class Annealed:
    def __init__(self, model, particles=5):
        self.model, self.count = model, particles

    def prior(self, runs):
        points = self.model.manifold.random_point((runs, self.count), 0)
        return Remembered(netfilter.Particles(self.model.manifold, points), 0)

    def update(self, belief, measurements, rng):
        assert isinstance(belief, Remembered) and belief.particles.weights.shape[1] == 40
        points = self.model.move(belief.particles.sample(self.count, rng), rng)
        logs = self.model.log_likelihood(points, measurements) * (1 - 0.5 ** (belief.steps + 1))
        measurements.values[...] = np.nan
        return Remembered(netfilter.Particles(self.model.manifold, points, logs), belief.steps + 1)

def intersection(means, covariances, weights, inflation=1.0):
    shares = weights[..., None, None] * np.linalg.inv(covariances)
    covariance = np.linalg.inv(shares.sum(axis=0))
    return np.einsum("rij,srjk,srk->ri", covariance, shares, means), inflation * covariance

def ranges(states, node, position):
    return states[:, :, 0] @ np.append(position, 1.0)

def points(model, belief, measurements, rng):
    return belief.estimate()

def one_run(model, belief, measurements, rng):
    return netfilter.Particles(model.manifold, belief.sample(5, rng)[0])

def singular(means, covariances, weights):
    return means[0], 0 * covariances[0]
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return f"{tmp_path}/mine.py"


def test_the_bootstrap_of_the_example_has_the_built_in_ones_medians_and_costs():
    names = ["centralized", "rndex-gts", "atc-vmf", "lc"]
    options = {"only": names, "runs": 150, "steps": 40}
    changes = {
        "algorithms.lc": {"protocol": "likelihood-consensus", "rounds": 2},
        "output.diagnostics": False,
    }
    built_in = run(set=copy.deepcopy(changes), **options)
    own = run(set=changes | {f"algorithms.{name}.filter": BOOTSTRAP for name in names}, **options)
    # The few runs that are lost by chance would move a median by several per cent.
    errors = (each.dataset["error"][:, :, 20:] for each in (own, built_in))
    medians = (error.where(error < 1).median(["run", "step", "node"]) for error in errors)
    np.testing.assert_allclose(*medians, rtol=0.06)
    np.testing.assert_array_equal(*(table(r)["bytes_per_node_step"] for r in (own, built_in)))


def test_a_rule_that_imitates_the_geometric_mean_gives_its_numbers(mine):
    options = {"only": "atc-guided", "steps": 3}
    own = run(set={"algorithms.atc-guided.combine": f"{mine}:intersection"}, **options)
    built_in = run(set={"algorithms.atc-guided.combine": "geometric"}, **options)
    assert abs(own.dataset["estimate"] - built_in.dataset["estimate"]).median() < 1e-7


def test_on_a_torus_the_error_is_that_of_a_kalman_filter_for_each_phase():
    changes = ON_A_TORUS | {
        "sensors": {"regressors": "identity", "snr_db": 10},
        "algorithms.centralized.particles": 1000,
    }
    errors = table(
        run(set=changes, only="centralized,atc-gts", topology="line:2", runs=40, steps=24)
    )
    step, noise = 0.1**2, 0.1 / 2
    expected = 3 * (np.sqrt(step**2 + 4 * step * noise) - step) / 2
    np.testing.assert_allclose(errors["mean_error"], expected, rtol=0.12)


def own_algorithms(mine):
    gaussians = {"filter": BOOTSTRAP, "summary": "tangent-gaussian"}
    return {
        "annealed": {"protocol": "centralized", "filter": f"{mine}:Annealed", "particles": 40},
        "rndex": {"protocol": "rndex", "parameters": {"count": 30}} | gaussians,
        "atc": {
            "protocol": "atc",
            "combine": f"{mine}:intersection",
            "parameters": {"count": 30, "inflation": 1.1},
        }
        | gaussians,
    }


@pytest.mark.parametrize("world", [{}, ON_A_TORUS], ids=["frames", "torus"])
def test_a_run_begun_here_goes_on_among_actors_with_the_same_numbers(
    mine, world, tmp_path, monkeypatch, no_charts
):
    changes = world | {
        "algorithms": own_algorithms(mine),
        "output.checkpoint_seconds": 0,
        "network.delay": 1,
    }
    options, add = {"set": changes, "topology": "line:3", "steps": 5}, Journal.add

    def interrupted(journal, block, steps, parcels):
        if 3 in steps:
            raise KeyboardInterrupt
        add(journal, block, steps, parcels)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "add", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run(out=tmp_path / "out", **options)
    engine = {"engine": "ray", "actors": 2} if world else {}
    assert_same_numbers(run(out=tmp_path / "out", resume=True, **engine, **options), run(**options))
    assert ("Torus, 2 × 3" if world else "Stiefel, 3 × 2") in (
        tmp_path / "out" / "report.html"
    ).read_text("utf-8")


def test_a_sensor_is_told_where_its_node_is(mine):
    changes = {"state.shape": [3, 1], "sensors": {"code": f"{mine}:ranges", "snr_db": 200}}
    graph = {"nodes": [1, 2], "edges": [[1, 2]], "positions": [[1, 0], [3, 4]]}
    arrays = netfilter.simulate(
        "five-node", runs=2, steps=2, set=changes | {"network.topology": graph}
    )
    expected = arrays["truth"][..., 0] @ [[1, 3], [0, 4], [1, 1]]
    np.testing.assert_allclose(arrays["observations"][..., 0, 0], expected, atol=1e-8)
    with pytest.raises(netfilter.InputError, match="does not place every node"):
        run(set=changes, topology=nx.path_graph(2))


def test_a_tracker_takes_a_users_filter():
    tracker = netfilter.Tracker(
        [3, 1], kappa=200, snr_db=20, filter=runpy.run_path(EXAMPLES / "own_filter.py")["Bootstrap"]
    )
    for _ in range(20):
        tracker.update([0, 0.6, 0.8])
    np.testing.assert_allclose(tracker.estimate[:, 0], [0, 0.6, 0.8], atol=0.05)


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ("filter=mine.py:points", 1, "step 1|should return Particles"),
        ("filter=mine.py:one_run", 1, "the shape (2, 3, 2)"),
        ("filter=mine.py:Anealed", 2, "atc-gts.filter|Did you mean 'Annealed'"),
        ("filter=mine.py:Annealed parameters.cuont=3", 2, "cannot be built|cuont"),
        ("filter=mine.py:Annealed particles=40", 1, "needs a covariance|Remembered"),
        ("combine=mine.py:singular", 1, "positive definite"),
        ("combine=mine.py:intersection summary=vmf", 2, "needs summary = 'tangent-gaussian'"),
        ("combine=mine.py:intersection filter=mine.py:Annealed parameters.x=1", 2, "parameters.x"),
        ("parameters.count=3", 2, "only your own code"),
    ],
)
def test_a_fault_says_where(command, mine, changes, status, words):
    arguments = [f"--set=algorithms.atc-gts.{change}" for change in changes.split()]
    ended, _, err = command(
        "run", "five-node", "--engine=local", "--runs=2", "--only=atc-gts", *arguments
    )
    assert (ended, [word for word in words.split("|") if word not in err]) == (status, []), err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"state.shape": [3, 3]}, r"need state.shape = \[2, 3\]"),
        ({"state.manifold": BOOTSTRAP}, "should be a subclass of netfilter.Manifold"),
        ({"motion": {"kappa": 5}}, "vmf-walk needs state.manifold = 'stiefel'"),
        ({"algorithms.isolated.filter": "guided"}, "guided needs state.manifold"),
    ],
)
def test_what_does_not_suit_a_users_manifold_is_refused(changes, words):
    with pytest.raises(netfilter.InputError, match=words):
        run(only="isolated", set=copy.deepcopy(ON_A_TORUS) | changes)
