"""A manifold of your own: the phases of m oscillators, which lie on a torus."""

import numpy as np

import netfilter


class Torus(netfilter.Manifold):
    """The 2 × m matrices whose columns are unit vectors."""

    def __init__(self, m):
        self.shape, self.dimension = (2, m), m

    def nearest_point(self, matrix):
        return _at(_phases(matrix))

    def exp(self, point, tangent):
        return _at(_phases(point) + np.sum(_ahead(point) * tangent, axis=-2))

    def log(self, point, other):
        turns = np.angle(np.exp(1j * (_phases(other) - _phases(point))))
        return _ahead(point) * turns[..., None, :]

    def tangent_basis(self, point):
        return _ahead(point)[..., None, :, :] * np.eye(self.dimension)[:, None, :]


def _phases(matrix):
    return np.arctan2(matrix[..., 1, :], matrix[..., 0, :])


def _at(phases):
    return np.stack([np.cos(phases), np.sin(phases)], axis=-2)


def _ahead(point):
    return _at(_phases(point) + np.pi / 2)


if __name__ == "__main__":
    changes = {
        "state": {"manifold": Torus, "shape": [2, 3]},
        "motion": {"kind": "tangent-walk", "deviation": 0.1},
    }
    only = ["isolated", "centralized", "atc-gts"]
    results = netfilter.run("five-node", runs=20, steps=30, set=changes, only=only, engine="local")
    print(results.summary[["algorithm", "median_error", "bytes_per_node_step"]])
