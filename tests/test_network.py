import networkx as nx
import numpy as np
import pytest

from netfilter.errors import InputError, SimulationError
from netfilter.network.generators import generate
from netfilter.network.ledger import Ledger
from netfilter.network.links import Network
from netfilter.network.messages import Kind, Message
from netfilter.network.topology import Topology
from netfilter.network.wire import decode

LINE = Network(generate("line:3"))


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("five-node", 5, 8),
        ("ring:20", 20, 20),
        ("ring:2", 2, 1),
        ("line:20", 20, 19),
        ("star:20", 20, 19),
        ("complete:8", 8, 28),
        ("grid:10x4", 40, 66),
        *((f"{family}:1", 1, 0) for family in ("ring", "line", "star", "complete", "geometric")),
    ],
)
def test_generators(name, nodes, edges):
    topology = generate(name)
    assert (len(topology), len(topology.edges), len(topology.components())) == (nodes, edges, 1)
    assert topology.names == tuple(str(number + 1) for number in range(nodes))
    assert topology.positions.shape == (nodes, 2)


def test_the_centre_of_five_node_is_the_last_node():
    assert generate("five-node").neighbours[4] == (0, 1, 2, 3)


def test_a_geometric_graph_is_connected_sparse_and_always_the_same():
    topology = generate("geometric:500")
    assert len(topology.components()) == 1
    assert len(topology.edges) < 8 * 500
    assert topology.edges == generate("geometric:500").edges
    assert len(generate("geometric:500", radius=0.01).components()) > 1


@pytest.mark.parametrize("name", ["ring", "ring:0", "ring:x", "grid:4", "five-node:3", "line:-2"])
def test_a_malformed_generator_shows_its_form(name):
    with pytest.raises(InputError, match="should have the form"):
        generate(name)


def test_nodes_are_ordered_by_name_and_numbers_by_value():
    topology = Topology.from_graph(nx.empty_graph(["n10", "10", "b", 9, "n2", "-1", "2.5"]))
    assert topology.names == ("-1", "2.5", "9", "10", "b", "n2", "n10")


def test_a_message_arrives_bit_for_bit_in_the_runs_that_sent_it(rng):
    values, runs, ledger = rng.standard_normal((4, 3, 2)), np.array([1, 0, 1, 1], bool), Ledger()
    values.flags.writeable = runs.flags.writeable = False
    packets = LINE.carry(
        1, Message(Kind.SUMMARY, values, (0, 2), runs, origin=70000), {}, ledger, None
    )
    for packet in packets:
        message = decode(packet, {})
        assert (message.kind, message.sender, message.origin) == (Kind.SUMMARY, 1, 70000)
        np.testing.assert_array_equal(message.values[runs], values[runs].reshape(3, 6))
        assert np.isnan(message.values[~runs]).all()
        assert ledger.links["bytes", 1, packet.receiver, Kind.SUMMARY] == len(packet.frames) == 159
        assert ledger.links["reals", 1, packet.receiver, Kind.SUMMARY] == 18
    assert [packet.receiver for packet in packets] == [0, 2]
    assert ledger.radio["messages", 1, Kind.SUMMARY] == 3


def test_a_message_to_a_stranger_is_refused():
    with pytest.raises(SimulationError, match="node 1 sent a message to node 3"):
        LINE.carry(0, Message(Kind.SUMMARY, np.ones((1, 2)), (2,)), {}, Ledger(), None)


def test_each_link_loses_its_own_share_and_the_sender_still_pays(rng):
    ledger, message = Ledger(), Message(Kind.MEASUREMENT, np.ones((20_000, 1)), (0, 2))
    packets = Network(LINE.topology, 0.3).carry(1, message, {}, ledger, rng)
    left, right = (decode(packet, {}).arrived for packet in packets)
    assert (left.mean(), (left & right).mean()) == pytest.approx((0.7, 0.49), abs=0.015)
    assert ledger.links["messages", 1, 0, Kind.MEASUREMENT] == 20_000
    assert ledger.links["delivered", 1, 0, Kind.MEASUREMENT] == left.sum()
