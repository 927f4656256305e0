"""Failures on a schedule: dead nodes, cut links and partitions."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outage:
    steps: range
    """Counted from 0."""
    dead: frozenset[int] = frozenset()
    cut: frozenset[tuple[int, int]] = frozenset()
    """Edges, the lower number first."""
    island: frozenset[int] = frozenset()
    """Nodes that hear each other, but none of the rest."""

    def blocks(self, sender: int, receiver: int, sent: int, due: int) -> bool:
        """A link must be whole when a message leaves, and its receiver alive when it lands."""
        if due in self.steps and receiver in self.dead:
            return True
        return sent in self.steps and (
            (min(sender, receiver), max(sender, receiver)) in self.cut
            or (sender in self.island) != (receiver in self.island)
        )
