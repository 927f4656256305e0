import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import settings
from launching import Launched

from netfilter import cli

# Ray lowers its actors' priority, and a starved one would hold up all who await its kernel.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112

LONG_FILES = {
    "test_five_node",
    "test_guided",
    "test_recovery",
    "test_session",
    "test_engines",
    "test_hosting",
}
"""They start first, so that parallel workers end together."""

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Also run the longest tests.")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "thorough" in item.keywords and not config.getoption("--thorough"):
            item.add_marker(pytest.mark.skip(reason="it takes minutes: use --thorough"))
    items.sort(key=lambda item: item.path.stem not in LONG_FILES)


@pytest.fixture
def no_charts(monkeypatch):
    """Drawing takes seconds, and the tests of reports do it."""
    monkeypatch.setattr("netfilter.report.pages._charts", lambda *_: [])


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture
def public_data():
    folder = os.environ.get("NETFILTER_TEST_DATA")
    if not folder:
        pytest.skip("NETFILTER_TEST_DATA does not name the folder of public test data")
    return Path(folder)


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process and an empty folder; gives (status, out, err)."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def invoke(*arguments):
        monkeypatch.setattr(sys, "argv", ["netfilter", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            cli.main()
        return ending.value.code, *capsys.readouterr()

    return invoke


@pytest.fixture
def launch(tmp_path):
    launched = []

    def start(arguments):
        launched.append(Launched(arguments, tmp_path))
        return launched[-1]

    yield start
    for command in launched:
        for process in command.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        command.process.stderr.close()
