"""The files from which a run can go on.

`progress` names the steps that each block has reached, and so which `states` files count.
Replacing it is the one act that commits a checkpoint, so a crash leaves the old one or the new.
"""

import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from netfilter.engines.checkpoints.freezing import freeze, thaw
from netfilter.engines.deployment import Snapshot
from netfilter.errors import InputError
from netfilter.network.ledger import Accounts
from netfilter.network.topology import Topology
from netfilter.writing import atomically

_DIGEST_BYTES = 4


class Checkpoints:
    """The last checkpoint of each block of an experiment, and what has been counted up to them."""

    def __init__(
        self, folder: Path, topology: Topology, algorithms: int, steps: int, durable: bool
    ):
        """Open a folder. Files that need not outlive this process are not `durable`, nor synced."""
        self._folder, self._durable = folder, durable
        self._topology, self._steps = topology, steps
        self.reached: dict[int, int] = {}
        """The steps that each block has done."""
        self.accounts = [Accounts.empty(self._topology) for _ in range(algorithms)]
        self.events = [Counter[str]() for _ in range(algorithms)]
        self.seconds = np.zeros(algorithms)
        self.remarks: dict[str, Any] = {}
        """Whatever else the caller wants kept."""
        if (folder / "progress").exists():
            stored = self._read(folder / "progress")
            self.reached, self.seconds, self.remarks = (
                stored[key] for key in ("reached", "seconds", "remarks")
            )
            self.accounts = [Accounts.stored(topology, *arrays) for arrays in stored["accounts"]]
            self.events = [Counter(events) for events in stored["events"]]

    def load(self, block: int) -> tuple[list[bytes], Any]:
        """Read an unfinished block's frozen states, and the bookmark committed with them."""
        return self._read(self._states(block)) if block in self.reached else ([], None)

    def commit(self, block: int, steps: int, snapshot: Snapshot, bookmark: Any) -> None:
        obsolete = self._states(block)
        self.reached[block] = steps
        for tallies in snapshot.tallies:
            for number, (costs, events, seconds) in enumerate(tallies):
                self.accounts[number].add(costs, self._topology)
                self.events[number].update(events)
                self.seconds[number] += seconds
        if steps < self._steps:
            self._write(self._states(block), (snapshot.states, bookmark))
        if self._durable:
            progress = {"reached": self.reached, "seconds": self.seconds, "remarks": self.remarks}
            progress |= {
                "accounts": list(map(tuple, self.accounts)),
                "events": list(map(dict, self.events)),
            }
            self._write(self._folder / "progress", progress)
        obsolete.unlink(missing_ok=True)

    def _states(self, block: int) -> Path:
        return self._folder / f"block-{block}.stations-{self.reached.get(block, 0)}"

    def _write(self, path: Path, value: Any) -> None:
        with atomically(path, self._durable) as partial, partial.open("wb") as file:
            file.writelines(sealed(value))

    def _read(self, path: Path) -> Any:
        try:
            return unsealed(path.read_bytes())
        except (OSError, ValueError) as error:
            raise damaged(path, error) from None


def sealed(value: Any) -> tuple[bytes, bytes]:
    """Freeze a value, and put it after a digest that will show any damage."""
    frozen = freeze(value)
    return _digest(frozen), frozen


def unsealed(content: bytes) -> Any:
    if content[:_DIGEST_BYTES] != _digest(frozen := content[_DIGEST_BYTES:]):
        raise ValueError("its checksum does not match")
    return thaw(frozen)


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: is damaged ({error}). Remove {path.parent} to start the run over")


def _digest(frozen: bytes) -> bytes:
    return zlib.crc32(frozen).to_bytes(_DIGEST_BYTES, "little")
