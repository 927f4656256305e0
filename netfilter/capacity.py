"""What this machine can hold, so that a request that cannot fit is refused before it starts."""

from functools import cache

from netfilter.errors import InputError
from netfilter.limits import memory_bytes

_NEGLIGIBLE = 2**20
_BYTES_PER_NODE, _BYTES_PER_EDGE = 1500, 700
"""While a graph is being read and cleaned, which is when it is largest."""


def in_bytes(size: float) -> str:
    """Write a size as people read it, such as 3.2 GB."""
    size = min(size, 1e300)
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB"):
        if size < 999.5:
            break
        size /= 1 if unit == "PB" else 1000
    return f"{size:.3g} {unit}"


def graph_bytes(nodes: int, edges: int) -> int:
    return nodes * _BYTES_PER_NODE + edges * _BYTES_PER_EDGE


def require_memory(size: float, what: str, advice: str, available: int | None = None) -> None:
    if size < _NEGLIGIBLE:
        return
    owner = "this machine" if available is None else "the cluster"
    if size > (available := available or memory_bytes()):
        raise InputError(
            f"{what} would need about {in_bytes(size)} of memory, and {owner} has "
            f"{in_bytes(available)}. {advice}"
        )


def require_graph_fits(nodes: int, edges: int, advice: str) -> None:
    require_memory(graph_bytes(nodes, edges), f"{nodes:,} nodes with {edges:,} edges", advice)


@cache
def keep_freed_memory() -> None:
    """Freeing one large block raises glibc's threshold for handing memory back to the system.

    Otherwise each step's arrays are paged in afresh, which costs a fifth of the running time.
    """
    bytes(30 * 2**20)
