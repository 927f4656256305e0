"""Which of the bootstrap filter's kernels compute with vector instructions, on x86.

It compiles afresh, because Numba does not keep the assembly of cached kernels. For each kernel it
counts the arithmetic on whole 256- or 512-bit registers in innermost loops, and such loops.
"""

import os
import re
import sys
import tempfile
from collections.abc import Iterator

_PACKED = re.compile(r"v(?:f\w+|mul|add|sub|div|sqrt|max)pd\b.*%[yz]mm|vpmul\w+.*%[yz]mm")


def innermost_loops(assembly: str) -> Iterator[str]:
    for label, block in re.findall(r"^(\.LBB\w+):\n((?:\t.*\n)+)", assembly, re.MULTILINE):
        if loop := re.match(rf"(?s)(.*?)\tj\w+\t{re.escape(label)}\n", block):
            yield loop[1]


def main() -> None:
    import netfilter

    for shape in ([3, 2], [8, 4]):
        changes = {"state.shape": shape, "output.diagnostics": False}
        netfilter.run(
            "five-node", only="centralized,atc-gts", engine="local", runs=2, steps=2, set=changes
        )
    print(f"{'kernel':<52}{'vector loops':>13}{'their arithmetic':>18}")
    for name, module in sorted(sys.modules.items()):
        for kernel in vars(module).values() if name.startswith("netfilter.") else ():
            if hasattr(kernel, "py_func") and kernel.__module__ == name and kernel.signatures:
                loops = innermost_loops(kernel.inspect_asm(kernel.signatures[0]))
                if counts := [n for loop in loops if (n := len(_PACKED.findall(loop)))]:
                    title = f"{name.removeprefix('netfilter.')}.{kernel.__name__}"
                    print(f"{title:<52}{len(counts):>13}{sum(counts):>18}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["NETFILTER_CACHE_DIR"]:
        main()
