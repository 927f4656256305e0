import networkx as nx
import numpy as np
import pytest

from netfilter.errors import InputError, SimulationError
from netfilter.network.draft import Draft
from netfilter.network.generators import generate
from netfilter.network.ledger import LINK_COUNTERS, Accounts, Ledger
from netfilter.network.links import Network, Quality
from netfilter.network.messages import Kind, Message
from netfilter.network.radio import Radio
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
    topology = Draft.of(nx.empty_graph(["n10", "10", "b", 9, "n2", "-1", "2.5"])).finished()
    assert topology.names == ("-1", "2.5", "9", "10", "b", "n2", "n10")


def carry(network, sender, message):
    """The packets, and each counter by link."""
    ledger, accounts = Ledger(), Accounts.empty(network.topology)
    packets = Radio(network, {}, ledger, 1, ("test", 0, sender, 0)).carry(message, (0, 0))
    accounts.add(ledger.entries(), network.topology)
    counters = dict(zip(LINK_COUNTERS, accounts.links[:, message.kind].T.tolist(), strict=True))
    return packets, counters, accounts.radio[sender, message.kind].tolist()


def test_a_message_arrives_bit_for_bit_in_the_runs_that_sent_it(rng):
    values, runs = rng.standard_normal((4, 3, 2)), np.array([1, 0, 1, 1], bool)
    values.flags.writeable = runs.flags.writeable = False
    (packet,), links, radio = carry(LINE, 1, Message(Kind.SUMMARY, values, (0, 2), runs, 70000))
    message = decode(packet, {})
    assert (message.kind, message.sender, message.origin) == (Kind.SUMMARY, 1, 70000)
    np.testing.assert_array_equal(message.values[runs], values[runs].reshape(3, 6))
    assert np.isnan(message.values[~runs]).all()
    assert (packet.receivers, len(packet.frames)) == ((0, 2), 159)
    assert (links["bytes"], links["reals"]) == ([0, 159, 159, 0], [0, 18, 18, 0])
    assert radio == [3, 18, 159]


def test_a_message_to_a_stranger_is_refused():
    with pytest.raises(SimulationError, match="node 1 sent a message to node 3"):
        carry(LINE, 0, Message(Kind.SUMMARY, np.ones((1, 2)), (2,)))


def test_each_link_loses_its_own_share_and_the_sender_still_pays():
    message = Message(Kind.MEASUREMENT, np.ones((20_000, 1)), (0, 2))
    packets, links, _ = carry(Network(LINE.topology, Quality(loss=0.3)), 1, message)
    left, right = (decode(packet, {}).arrived for packet in packets)
    assert (left.mean(), (left & right).mean()) == pytest.approx((0.7, 0.49), abs=0.015)
    assert links["messages"] == [0, 20_000, 20_000, 0]
    assert links["dropped"] == [0, (~left).sum(), (~right).sum(), 0]
