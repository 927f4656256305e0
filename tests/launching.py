"""Commands in processes of their own."""

import os
import signal
import subprocess
import uuid
from contextlib import suppress

import psutil


class Launched:
    """A command whose descendants are known by a mark in their environment, even when orphaned."""

    def __init__(self, arguments, folder):
        self._mark = uuid.uuid4().hex
        # Without this setting, Ray's process titles would overwrite the environment.
        marks = {"NETFILTER_TEST_MARK": self._mark, "SPT_NOENV": "1"}
        self.process = subprocess.Popen(
            arguments,
            cwd=folder,
            env=os.environ | marks,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def family(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("NETFILTER_TEST_MARK") == self._mark:
                    found.append(process)
        return found

    def wait_for(self, words):
        assert any(words in line for line in self.process.stderr), f"never said '{words}'"

    def end(self):
        """The exit status and the rest of standard error, once nothing is left running."""
        status = self.process.wait(timeout=180)
        assert self.family() == []
        return status, self.process.stderr.read()
