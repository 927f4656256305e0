"""The only place where Ray is started: on loopback, behind a token, and leaving nothing behind.

Ray's defaults listen on the LAN and ask cloud metadata services where they run, even with the
dashboard and usage statistics turned off.
"""

import logging
import os
import secrets
import signal
import site
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from unittest import mock

import psutil

from netfilter.engines.ray import cluster
from netfilter.engines.ray.placement import available_cpus
from netfilter.engines.ray.settings import (
    ONE_THREAD,
    SILENT,
    environment,
    handler_kept,
    interrupts_deferred,
)
from netfilter.errors import InputError, blaming
from netfilter.kernel_cache import cache_environment

_QUIET_SETTINGS = SILENT | {
    # Despite its name, this binds every listener to loopback on Linux too.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_AUTH_MODE": "token",
    # Ray keeps the first token that it reads, so one serves all sessions of this process.
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
}
_QUICK_SETTINGS = {
    # Up to this size a result travels with the calls, which costs less than the object store.
    "RAY_max_direct_call_object_size": str(2**20),
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}

_OBJECT_STORE_BYTES = 256 * 2**20
_LONGEST_TEMPORARY_ROOT = 20
"""Ray's socket paths overflow when its folder's path is longer than 39 bytes."""


@contextmanager
def ray_session(address: str | None = None) -> Iterator[None]:
    """Use the caller's Ray session and leave it running, or else start a private one.

    With an `address`, a connection to the cluster there.
    """
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        if address not in (
            None,
            "auto",
            own := sys.modules["ray"].get_runtime_context().gcs_address,
        ):
            raise InputError(f"--address {address}: this process is already connected to {own}")
        yield
        return
    cleanup = ExitStack()
    try:
        if address is None:
            with interrupts_deferred():
                _start(cleanup)
        else:
            with blaming(f"--address {address}"):
                cluster.join(address, cleanup)
        yield
    finally:
        with interrupts_deferred():
            cleanup.close()


def _start(cleanup: ExitStack) -> None:
    root = tempfile.gettempdir()
    if len(os.fsencode(root)) > _LONGEST_TEMPORARY_ROOT:
        root = "/tmp"
    # The folder is private to this user, while those that Ray makes inside it are world-writable.
    folder = tempfile.TemporaryDirectory(prefix="nf-", dir=root, ignore_cleanup_errors=True)
    home = Path(cleanup.enter_context(folder))
    # Ray asks the metadata services only when this file is missing from the home folder.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")

    cleanup.enter_context(environment(_QUIET_SETTINGS | _QUICK_SETTINGS))
    import ray
    from ray._private import ray_constants

    # Ray reads these two when it is imported, which the caller may have done already.
    cleanup.enter_context(
        mock.patch.multiple(
            ray_constants, ENABLE_RAY_CLUSTER=False, RAY_ENABLE_UV_RUN_RUNTIME_ENV=False
        )
    )
    for_rays_processes = {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        **cache_environment(),
        **ONE_THREAD,
    }
    others = set(psutil.Process().children())
    started: set[psutil.Process] = set()
    cleanup.callback(_stop, started)
    try:
        with environment(for_rays_processes), handler_kept(signal.SIGTERM):
            ray.init(
                address="local",
                include_dashboard=False,
                num_cpus=available_cpus(),
                num_gpus=0,
                resources={"TPU": 0},
                object_store_memory=_OBJECT_STORE_BYTES,
                logging_level=logging.ERROR,
                log_to_driver=False,
                _temp_dir=str(home / "ray"),
            )
    finally:
        started.update(set(psutil.Process().children()) - others)
    _start_janitor(home, started)


def _start_janitor(home: Path, started: set[psutil.Process]) -> None:
    """It joins the processes that a normal end stops."""
    marks = []
    for process in _family(started):
        with suppress(psutil.NoSuchProcess):
            marks.append(f"{process.pid}@{process.create_time()}")
    command = [sys.executable, "-P", Path(__file__).with_name("janitor.py"), home, *marks]
    started.add(psutil.Popen(command, stdin=subprocess.PIPE, start_new_session=True))


def _family(started: set[psutil.Process]) -> set[psutil.Process]:
    family = set(started)
    for process in started:
        with suppress(psutil.NoSuchProcess):
            family.update(process.children(recursive=True))
    return family


def _stop(started: set[psutil.Process]) -> None:
    """Shut Ray down, then end its agents and workers, which would outlive it by some seconds."""
    import ray

    family = _family(started)
    try:
        ray.shutdown()
    finally:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(family, timeout=2)
