"""`--address`, against a cluster on loopback and against things that are no cluster."""

import json
import os
import shutil
import socket
import subprocess
import sys

import pytest
from sessions import ray_session
from support import ROOT, assert_same_numbers, run

import netfilter
from netfilter.engines.ray import cluster


def joining(address, *arguments, folder, **environment):
    command = [sys.executable, "-m", "netfilter", *map(str, arguments), "--address", address]
    options = {"cwd": folder, "env": os.environ | environment, "timeout": 300}
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.mark.parametrize(
    ("address", "words"),
    [("ray://127.0.0.1:10001", "no scheme"), ("127.0.0.1:port", "HOST:PORT"), ("", "HOST:PORT")],
)
def test_a_malformed_address_is_refused(command, address, words):
    status, _, err = command("run", "five-node", "--address", address)
    assert (status, words in err) == (2, True)


def test_a_closed_port_and_a_server_that_is_not_ray_are_told_apart(command, tmp_path):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{server.getsockname()[1]}"
        status, _, err = command("run", "five-node", "--address", address)
        assert (status, f"{address}: cannot be reached" in err) == (2, True)
        server.listen()
        ended = joining(address, "run", "five-node", folder=tmp_path)
    assert (ended.returncode, "does not answer as a Ray head" in ended.stderr) == (2, True)
    assert list(tmp_path.iterdir()) == []


class TestOnARunningCluster:
    @pytest.fixture(scope="class")
    @classmethod
    def address(cls):
        with ray_session():
            import ray

            yield ray.get_runtime_context().gcs_address

    def test_a_sweep_fills_the_cpus_of_machines_that_lack_this_code(self, address, tmp_path):
        copy = shutil.copytree(ROOT / "netfilter", tmp_path / "code" / "netfilter")
        estimator = copy / "filters" / "subspace" / "svd.py"
        estimator.write_text(
            estimator.read_text().replace("return self.subspace", "return -self.subspace")
        )
        scenario = ROOT / "scenarios" / "complex-subspace.toml"
        arguments = ("sweep", scenario, "--only=svd", "--runs=2", "--steps=3", "--vary=seed=1,2")
        code = {"PYTHONPATH": str(copy.parent), "NETFILTER_CACHE_DIR": str(tmp_path / "cache")}
        ended = joining(address, *arguments, "--out=s", folder=tmp_path, **code)
        assert ended.returncode == 0, ended.stderr
        points = [netfilter.load(tmp_path / "s" / f"point-{n}").dataset for n in (1, 2)]
        assert len({p.attrs["node_processes"] for p in points}) == min(
            2, len(os.sched_getaffinity(0))
        )
        expected = run(scenario, only="svd", runs=2, steps=3, seed=2).dataset
        assert (points[1]["estimate"] == -expected["estimate"]).all()

    def test_blocks_run_side_by_side_with_the_same_numbers(self, address):
        options = {"only": "isolated", "runs": 9, "set": {"block_runs": 2}}
        assert_same_numbers(run(engine="ray", address=address, actors=1, **options), run(**options))

    def test_another_version_of_ray_is_named(self, address):
        from ray.experimental import internal_kv

        key = {"key": b"CLUSTER_METADATA", "namespace": b"cluster"}
        real = internal_kv._internal_kv_get(**key)
        older = json.dumps(json.loads(real) | {"ray_version": "2.9.0"})
        internal_kv._internal_kv_put(value=older, **key)
        try:
            with pytest.raises(netfilter.InputError, match=r"runs Ray 2\.9\.0, and this machine"):
                cluster._check_head(address)
        finally:
            internal_kv._internal_kv_put(value=real, **key)
