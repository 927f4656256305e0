"""Which of the bootstrap filter's kernels compute with vector instructions, on x86.

It compiles afresh, because Numba does not keep the assembly of cached kernels. For each kernel it
counts the arithmetic on whole 256- or 512-bit registers. Only vectorized loops have any.
"""

import os
import re
import sys
import tempfile

_PACKED = re.compile(r"v(?:f\w+|mul|add|sub|div|sqrt|max)pd\b.*%[yz]mm|vpmul\w+.*%[yz]mm")


def main() -> None:
    import netfilter

    for shape in ([3, 2], [8, 4]):
        changes = {"state.shape": shape, "output.diagnostics": False}
        netfilter.run(
            "five-node", only="centralized,atc-gts", engine="local", runs=2, steps=2, set=changes
        )
    for name, module in sorted(sys.modules.items()):
        for kernel in vars(module).values() if name.startswith("netfilter.") else ():
            if hasattr(kernel, "py_func") and kernel.__module__ == name and kernel.signatures:
                count = len(_PACKED.findall(kernel.inspect_asm(kernel.signatures[0])))
                print(f"{count:5}  {name.removeprefix('netfilter.')}.{kernel.__name__}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["NETFILTER_CACHE_DIR"]:
        main()
