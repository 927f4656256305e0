"""The verbs of a node, as a user's protocol has them."""

import gc
import math
import types
from functools import partial

import networkx as nx
import numpy as np
import pytest
from support import assert_same_numbers, run, table

import netfilter
from netfilter.protocols.node import Node

LOSSY = {"network.loss": 0.3}


def random_exchange(node, belief):
    heard = yield node.send_measurement()
    posterior = node.update(belief, heard)
    theirs = yield from node.swap_with_random_neighbour(node.summarize(posterior))
    return node.adopt(theirs)


def adapt_then_combine(node, belief):
    own = node.summarize(node.update(belief, (yield node.send_measurement())))
    inbox = yield node.send(own)
    return node.combine(own, [message for message in inbox])  # noqa: C416


@pytest.mark.parametrize("bits", [{}, {"summary_bits": 9, "measurement_bits": 7}], ids=str)
@pytest.mark.parametrize(
    ("name", "protocol"),
    [
        ("rndex-vmf", random_exchange),
        ("rndex-guided", random_exchange),
        ("atc-guided", adapt_then_combine),
    ],
)
def test_the_papers_boxes_give_the_built_in_numbers_and_costs(name, protocol, bits):
    changes = LOSSY | {f"algorithms.{name}.{key}": value for key, value in bits.items()}
    own = run(only=name, set=changes | {f"algorithms.{name}.protocol": protocol})
    assert_same_numbers(own, run(only=name, set=changes))


def at_each_node(function, topology="line:3", entry=None, **changes):
    """What a generator of a node returns at each node, in one step, and the results."""
    found = {}

    def protocol(node, belief):
        found[node.index] = yield from function(node)
        return belief

    changes["algorithms"] = {"a": {"protocol": protocol} | (entry or {})}
    results = run(topology=topology, steps=1, set=changes)
    return [found[index] for index in sorted(found)], results


def test_a_node_knows_its_regressors_position_and_weights():
    def knowledge(node):
        yield []
        return node.regressors, node.position, node.weights

    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {n: (n, 2.0 * n) for n in graph}, "pos")
    found, _ = at_each_node(knowledge, graph, {"weights": "metropolis"})
    regressors, positions, weights = zip(*found, strict=True)
    simulated = netfilter.simulate("five-node", runs=4, steps=1, topology=graph)
    np.testing.assert_array_equal(np.swapaxes(regressors, 0, 1), simulated["regressors"][:, 0])
    np.testing.assert_array_equal(positions, [[0, 0], [1, 2], [2, 4]])
    assert weights[0] == pytest.approx({0: 2 / 3, 1: 1 / 3})
    assert at_each_node(knowledge, nx.path_graph(2))[0][0][1] is None


@pytest.mark.parametrize(("size", "bits"), [(1, 2), (3, 2), (5, 3), (7, 12), (4, 32)])
def test_any_array_can_be_sent_in_few_bits_and_is_paid_for_as_such(size, bits, rng):
    values = rng.standard_normal((4, size))

    def trade(node, **how):
        first, *_ = yield node.send(values, **how)
        return first.values

    by_argument, results = at_each_node(partial(trade, bits=bits), "line:2")
    by_key, _ = at_each_node(trade, "line:2", {"summary_bits": bits})
    np.testing.assert_array_equal(by_key, by_argument)
    step = 1.2 * np.abs(values).max(axis=1, keepdims=True) / (2 ** (bits - 1) - 1)
    assert (np.abs(by_argument[0] - values) <= step / 2).all()
    assert table(results)["bytes_per_node_step"].item() == 3 + math.ceil(size * bits / 8)


def test_a_forwarded_message_names_its_origin_and_inboxes_add_like_lists():
    def relay(node):
        first = yield node.send(np.full((node.runs, 2), node.index + 1.0), bits=8)
        second = yield node.forward(first, to=max(node.neighbours))
        both = [] + first + second  # noqa: RUF005
        assert (len(both), both[:0], list(both)) == (
            len(first) + len(second),
            [],
            [*first, *second],
        )
        return [(m.sender, m.origin, round(m.values[0, 0])) for m in second]

    assert at_each_node(relay)[0] == [[], [(0, 1, 2), (2, 1, 2)], [(1, 0, 1), (1, 2, 3)]]


def test_averaging_any_array_renormalizes_over_what_arrived():
    def average(node):
        own = np.full((node.runs, 2, 2), 1j * node.index**2)
        inbox = yield node.send(own, runs=np.arange(node.runs) > 0)
        return node.average(own, inbox)[:2, 0, 0].tolist(), node.reached_by(inbox).tolist()

    means, reached = at_each_node(average)[0][1]
    assert (means, reached) == (pytest.approx([1j, 5j / 3]), [False, True, True, True])


def test_a_report_replaces_the_estimate_in_its_runs_alone():
    def stubborn(node, belief):
        belief = node.update(belief)
        node.report(np.tile(-np.eye(3, 2), (node.runs, 1, 1)), runs=[True, False, False, False])
        return belief

    own, plain = (
        run(only="isolated", set=changes).dataset
        for changes in ({"algorithms.isolated.protocol": stubborn}, {})
    )
    assert (own["estimate"][0, 0] == -np.eye(3, 2)).all()
    assert own["run_covered"][0, 0].isnull().all()
    np.testing.assert_array_equal(own["estimate"][0, 1:], plain["estimate"][0, 1:])


def test_too_few_rounds_for_a_swap_say_how_many_it_takes():
    with pytest.raises(netfilter.SimulationError, match="takes 13 of them"):
        run(
            only="rndex-vmf",
            topology="star:12",
            set={"algorithms.rndex-vmf.protocol": random_exchange},
        )


def reachable(*roots):
    """Every object that attributes, items and closures lead to, short of modules and classes."""
    seen, waiting = {}, list(roots)
    while waiting:
        if id(each := waiting.pop()) in seen or isinstance(each, type | types.ModuleType):
            continue
        seen[id(each)] = each
        if isinstance(each, types.FunctionType):
            waiting += [*(each.__closure__ or ()), each.__defaults__]
        else:
            waiting += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
    return list(seen.values())


def test_nothing_that_node_code_is_handed_leads_to_the_truth_its_seed_or_its_jumps(monkeypatch):
    seed, jump, handed, update = 987_654_321, 123_456, [], Node.update

    def spying(node, belief, *arguments, **keywords):
        handed.extend([node, belief, arguments, node._filter_rng])
        return update(node, belief, *arguments, **keywords)

    monkeypatch.setattr(Node, "update", spying)
    changes = LOSSY | {"motion.jumps": [2, jump], "algorithms.rndex-vmf.protocol": random_exchange}
    truth = run(seed=seed, steps=2, set=changes).dataset["truth"].to_numpy()
    objects = reachable(*handed)
    assert 50.0 in [each for each in objects if isinstance(each, float)]  # so the search finds κ
    assert not {seed, jump} & {each for each in objects if isinstance(each, int)}
    assert not any(str(seed) in each for each in objects if isinstance(each, str))
    arrays = [each for each in objects if isinstance(each, np.ndarray) and each.dtype == float]
    assert not any(np.isin(truth, each).any() for each in arrays)
