"""What the peers share. Each runs as `python PEER.py INPUT.npz OUTPUT.npy`, in its own environment.

For each line that it reads, a peer does its work on the input's arrays and prints the CPU seconds
that took. At the end it saves the result.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

KAPPA, COUNT = 50.0, 200
VARIANCES = 10 ** (-np.array([3, 6, 10, 13, 20]) / 10)


def serve(work: Callable[..., NDArray], compiles_for_each_shape: bool = False) -> None:
    """A first call, which is not timed, loads and compiles whatever the work needs."""
    with np.load(sys.argv[1]) as file:
        arrays = [file[name] for name in file.files if name != "truth"]
    work(*(array if compiles_for_each_shape else array[:1, :2] for array in arrays))
    for _ in sys.stdin:
        started = time.process_time()
        result = work(*arrays)
        print(time.process_time() - started, flush=True)
    np.save(sys.argv[2], result)


def polar(matrices: NDArray) -> NDArray:
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right
