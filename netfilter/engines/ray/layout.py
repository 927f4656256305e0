"""How an experiment is cut up among actors, and packed for them."""

import io
import marshal
import pickle
import sys
from collections import ChainMap
from collections.abc import Iterable
from types import CodeType
from typing import NamedTuple

import cloudpickle
import numpy as np

from netfilter.arrays import Array
from netfilter.engines.deployment import Deployment
from netfilter.engines.ray.placement import place
from netfilter.errors import SimulationError


class Layout(NamedTuple):
    """How a deployment is cut up."""

    plan: bytes
    rounds: int
    placement: list[int]
    nodes: list[Array]
    """The nodes of each actor."""
    listeners: list[list[int]]
    """The actors that each actor can send mail to."""

    @classmethod
    def of(cls, deployment: Deployment, count: int) -> "Layout":
        topology = deployment.network.topology
        placement = place(topology, count)
        order = np.argsort(placement, kind="stable")
        nodes = np.split(order, np.cumsum(np.bincount(placement))[:-1])
        listeners: list[list[int]] = [[] for _ in nodes]
        for sender, receiver in np.unique(np.take(placement, topology.links), axis=0).tolist():
            if sender != receiver:
                listeners[sender].append(receiver)
        return cls(
            packed((deployment, placement), deployment.sources),
            deployment.rounds,
            placement,
            nodes,
            listeners,
        )


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """It keeps the file names of code, which cloudpickle drops and tracebacks need."""

    dispatch_table = ChainMap(
        {CodeType: lambda code: (marshal.loads, (marshal.dumps(code),))},
        cloudpickle.Pickler.dispatch_table,
    )


def packed(value: object, modules_of_user: Iterable[str]) -> bytes:
    """Pickle a value, in which the user's code travels whole and not by its name."""
    names = set(modules_of_user) - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(file := io.BytesIO()).dump(value)
        return file.getvalue()
    except (TypeError, pickle.PicklingError) as error:
        raise SimulationError(
            f"your code holds something that cannot be sent to actors: {error}"
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
