"""Where each step's scores wait until the results are assembled."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from netfilter.engines.checkpoints.files import damaged, sealed, unsealed
from netfilter.study.scoring import Score
from netfilter.writing import sync


class ScoreFiles:
    """A record is its length as 8 bytes, and then one step's sealed scores."""

    def __init__(self, folder: Path, durable: bool):
        self._folder, self._durable = folder, durable

    def append(self, block: int, scores: list[Score]) -> None:
        parts = sealed(scores)
        with self._path(block).open("ab") as file:
            file.writelines([sum(map(len, parts)).to_bytes(8, "little"), *parts])

    def secure(self, block: int) -> int:
        """Put a block's scores safely on disk, and give a mark that `cut` can go back to."""
        if self._durable:
            sync(self._path(block))
        return self._path(block).stat().st_size

    def cut(self, block: int, mark: int) -> None:
        with self._path(block).open("ab") as file:
            if file.tell() < mark:
                raise damaged(self._path(block), ValueError("it is cut short"))
            file.truncate(mark)

    def read(self, block: int, steps: int) -> Iterator[list[Score]]:
        path = self._path(block)
        try:
            with path.open("rb") as file:
                most = path.stat().st_size
                for _ in range(steps):
                    yield unsealed(file.read(min(int.from_bytes(file.read(8), "little"), most)))
        except (FileNotFoundError, ValueError) as error:
            raise damaged(path, error) from None

    def _path(self, block: int) -> Path:
        return self._folder / f"block-{block}.scores"


class ScoresInMemory:
    """A stand-in for the files, for small results that will be held in memory anyway."""

    def __init__(self) -> None:
        self._blocks = defaultdict[int, list[list[Score]]](list)

    def append(self, block: int, scores: list[Score]) -> None:
        self._blocks[block].append(scores)

    def secure(self, block: int) -> int:
        return len(self._blocks[block])

    def cut(self, block: int, mark: int) -> None:
        del self._blocks[block][mark:]

    def read(self, block: int, steps: int) -> Iterator[list[Score]]:
        return iter(self._blocks[block])
