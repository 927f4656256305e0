"""The container cluster, on a real Docker engine. `make test-cluster` runs this."""

import json
import os
import subprocess
import time
import uuid

import pytest
from base_image import build_base_image
from support import ROOT, assert_same_numbers, run

import netfilter

CHANGES = {"network.loss": 0.2, "output.checkpoint_seconds": 0.5}
OPTIONS = {"only": "atc-vmf", "topology": "ring:4", "runs": 4, "steps": 100}


def docker(*arguments):
    return subprocess.run(["docker", *arguments], capture_output=True, text=True)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The project's name, its folder, and a function that starts `docker/cluster` there."""
    name, folder = f"nftest{uuid.uuid4().hex[:8]}", tmp_path_factory.mktemp("cluster")
    folder.chmod(0o755)
    if not (base := os.environ.get("BASE_IMAGE")):
        build_base_image(base := f"{name}-base")
    settings = {"COMPOSE_PROJECT_NAME": name, "NETFILTER_IMAGE": name, "BASE_IMAGE": base}

    def start(*arguments):
        return subprocess.Popen(
            [ROOT / "docker" / "cluster", *map(str, arguments)],
            cwd=folder,
            env=os.environ | settings,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )

    yield name, folder, start
    start("down", "--volumes").communicate()
    docker("rmi", name, f"{name}-base")


def containers(project, service):
    labels = (
        f"--filter=label=com.docker.compose.{k}"
        for k in (f"project={project}", f"service={service}")
    )
    return docker("ps", "--quiet", *labels).stdout.split()


def test_a_run_outlives_a_killed_worker_with_the_same_numbers(cluster):
    project, folder, start = cluster
    arguments = [f"--{key}={value}" for key, value in OPTIONS.items()]
    arguments += [f"--set={key}={value}" for key, value in CHANGES.items()]
    command, out = start("run", "five-node", *arguments), folder / "results" / "five-node"
    deadline = time.monotonic() + 900
    while not (out / "checkpoint" / "progress").exists():
        assert command.poll() is None, command.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert docker("kill", containers(project, "worker")[0]).returncode == 0
    _, said = command.communicate(timeout=600)
    assert command.returncode == 0, said
    assert "4 process(es) on 2 machines" in said
    assert "Lost an actor" in said
    assert (out / "report.html").stat().st_uid == (os.getuid() or 1000)
    assert_same_numbers(netfilter.load(out), run(set=CHANGES, **OPTIONS))


def test_the_cluster_is_private_healthy_and_not_root(cluster):
    project, _, start = cluster
    if not containers(project, "head"):
        assert start("up").wait() == 0
    head, worker = containers(project, "head")[0], containers(project, "worker")[0]
    assert json.loads(docker("inspect", f"{project}_cluster").stdout)[0]["Internal"]
    for about in json.loads(docker("inspect", head, worker).stdout):
        assert about["State"]["Health"]["Status"] == "healthy"
        assert not about["HostConfig"]["PortBindings"]
        assert "\nUid:\t0\t" not in docker("exec", about["Id"], "cat", "/proc/1/status").stdout
    assert docker("exec", worker, "bash", "-c", "[ -e /work ]").returncode == 1
    stranger = ("exec", "--env=RAY_AUTH_TOKEN=wrong", head, "netfilter", "run", "five-node")
    refused = docker(*stranger, "--address=head:6379", "--out=/tmp/out")
    assert (refused.returncode, "refused the token" in refused.stderr) == (2, True), refused.stderr
