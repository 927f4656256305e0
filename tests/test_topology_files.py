import networkx as nx
import numpy as np
import pytest

from netfilter.errors import InputError
from netfilter.scenario.topologies import load_topology

TRIANGLE_AND_TAIL = {("1", "2"), ("1", "3"), ("2", "3"), ("3", "10")}


@pytest.fixture
def read(tmp_path):
    def load(content, radius=None, name="graph.txt", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content.encode(encoding))
        return load_topology(str(path), radius)

    return load


def named_edges(topology):
    return {(topology.names[a], topology.names[b]) for a, b in topology.edges}


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 3\n3 1\n3 10",
        "# a comment\r\n1\t2\r\n\r\n2\t3\r\n3\t1\r\n3\t10\r\n",
        "source,target,weight\n1,2,0.5\n2,3,1\n3,1,2\n3,10,1\n",
        "weight;To;From\n0,5;1;2\n1;2;3\n2;3;1\n1;3;10\n;;\n",
        'Links of the lab\n\n"one", "other"\n1, 2\n2, 3\n3, 1\n3, 10\n',
        "1 2 {}\n2 3 {'weight': 3, 'a': 1}\n3 1 {}\n3 10 {}\n",
        "1.000e+00 2.000e+00\n2.0 3.0\n3 1\n3 10\n",
        "1 2\n2 1\n2 2\n2 3\n3 1\n3 10\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_edge_lists_as_people_save_them(read, content, encoding):
    topology = read(content, encoding=encoding)
    assert topology.names == ("1", "2", "3", "10")
    assert named_edges(topology) == TRIANGLE_AND_TAIL


def test_names_may_be_words_and_a_lone_name_is_an_isolated_node(read):
    topology = read('u v\nv "São Paulo"\nlonely\n')
    assert named_edges(topology) == {("u", "v"), ("São Paulo", "v")}
    assert len(topology.components()) == 2


def test_merged_edges_and_dropped_loops_are_noted(read):
    notes = read("a b\nb a\nb b\n").notes
    assert notes == ("dropped 1 self-loop(s)", "merged 1 repeated or reversed edge(s)")


@pytest.mark.parametrize(
    "content",
    [
        "1 0.1 0\n2 0.4 0\n3 0.4 0.5\n",
        "0.1 0\n0.4 0\n0.4 0.5\n",
        "3;0,4;0,5\n1;0,1;0\n2;0,4;0\n",
        "1 0,1 0\n2 0,4 0\n3 0,4 0,5\n",
        "Motes\ny (m),room,x (m),id\n0,A,0.1,1\n0,A,0.4,2\n0.5,B,0.4,3\n",
        "x y z\n0.1 0 0\n0.4 0 0\n0.4 0 0.5\n",
        "1 0.1 0 0\n2 0.4 0 0\n3 0.4 0 0.5\n",
    ],
)
def test_positions_link_nodes_up_to_exactly_the_radius(read, content):
    topology = read(content, radius=0.3)
    assert (topology.names, named_edges(topology)) == (("1", "2", "3"), {("1", "2")})
    np.testing.assert_array_equal(topology.positions[:, 0], [0.1, 0.4, 0.4])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-1"])
def test_graphml_keeps_names_and_positions(read, encoding):
    graph = nx.MultiDiGraph([("é", "b"), ("b", "é"), ("b", "c")])
    nx.set_node_attributes(graph, {name: {"x": float(ord(name)), "y": 1.0} for name in graph})
    content = f"<?xml version='1.0' encoding='{encoding}'?>" + "".join(nx.generate_graphml(graph))
    topology = read(content.replace("&#233;", "é"), name="g.graphml", encoding=encoding)
    assert named_edges(topology) == {("b", "é"), ("b", "c")}
    assert topology.positions[:, 0].tolist() == [98, 99, 233]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "holds no nodes"),
        ("1 21.5 23\n2 24.5 20\n", {}, "--radius"),
        ("1 0 0\n2 10 0\n3 20 5\n", {}, "--radius"),
        ("0,1,1\n1,0,0\n1,0,0\n", {}, "adjacency matrix"),
        ("source,target\n1,2\n", {"radius": 1}, "takes no radius"),
        ("1 0 0\n2 1 nan\n", {"radius": 1}, "line 2: the coordinate 'nan'"),
        ("1 0 0\n2 1\n", {"radius": 1}, "line 2: has 2 column"),
        ("1 0 0\n1 1 1\n", {"radius": 1}, "line 2: the node name '1'"),
        ('a,"b\nc",d\n', {}, "line 1: a quotation is not closed"),
        ("id,x\n1,0.5\n", {"radius": 1}, "just one of"),
        ("a,b\n,c\n", {}, "line 2: a node's name is empty"),
        ("a b\né c\n", {"encoding": "cp1252"}, "line 2 is not UTF-8"),
        ("<graphml><graph>", {"name": "g.graphml"}, "not valid GraphML"),
        ("graph [ ]", {"name": "g.gml"}, ".gml files cannot be read"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(read, content, options, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(content, **options)
    assert options.get("name", "graph.txt") in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "radius", "counts"),
    [
        ("intel_mote_locs.txt", 6.5, (54, 107, 1)),
        ("intel_mote_locs.txt", 8.2, (54, 165, 1)),
        ("zoo_Geant2012.graphml", None, (40, 61, 1)),
        ("zoo_Bandcon.graphml", None, (22, 28, 2)),
    ],
)
def test_public_topologies(public_data, name, radius, counts):
    topology = load_topology(str(public_data / "topologies" / name), radius)
    assert (len(topology), len(topology.edges), len(topology.components())) == counts
