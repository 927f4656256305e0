"""The canonical Stiefel logarithm of pairs (1, n, k, m), with geomstats."""

from geomstats.geometry.stiefel import Stiefel
from numpy.typing import NDArray
from task import serve


def logarithms(points: NDArray, others: NDArray) -> NDArray:
    metric = Stiefel(*points.shape[-2:]).metric
    return [metric.log(other, point) for point, other in zip(points[0], others[0], strict=True)]


if __name__ == "__main__":
    serve(logarithms)
