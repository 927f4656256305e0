"""Protocols on beliefs that are plain numbers, so that a test can follow where they go."""

from types import SimpleNamespace

import numpy as np
from support import outputs

from netfilter.engines.deployment import Deployment, StepInput
from netfilter.network.links import Network, Quality
from netfilter.network.routing import route
from netfilter.protocols.atc import AdaptThenCombine
from netfilter.protocols.centralized import Centralized
from netfilter.protocols.node import Algorithm
from netfilter.protocols.rndex import RandomExchange
from netfilter.protocols.weights import Weights

RUNS = 400


class Tracer:
    """Both a filter and a summary."""

    def __init__(self, update):
        self._update = update

    def prior(self, runs):
        return self.belief(np.zeros((runs, 1)))

    def update(self, belief, measurements, rng, events):
        return self.belief(self._update(belief.reals, measurements.values[:, :, 0]))

    def fit(self, particles):
        return particles.reals

    def belief(self, reals):
        return SimpleNamespace(
            reals=reals, estimate=lambda: reals[:, None], succeeded_by=lambda b: b
        )

    def fuse(self, summaries, weights):
        return self.belief(self.combine(summaries, weights))

    def combine(self, summaries, weights):
        return np.einsum("sr,sri->ri", weights, np.array(summaries))

    def shared(self, reals):
        return reals


def atc(rule="uniform", combinations=1):
    return lambda net, tracer: AdaptThenCombine(tracer, Weights(net.topology, rule), combinations)


def rndex(network, tracer):
    return RandomExchange(network.topology, tracer)


def centralized(centre=None, patience=None):
    return lambda network, tracer: Centralized(route(network, centre), tracer, patience)


def trace(topology, make_protocol, update, signals, outages=(), max_age=20, **quality):
    """Estimates (steps, nodes, runs) when node i measures signals[step][i]."""
    tracer = Tracer(update)
    network = Network(topology, Quality(**quality), outages=outages)
    algorithm = Algorithm("traced", make_protocol(network, tracer), tracer, most_rows=4 * RUNS)
    deployment = Deployment((algorithm,), network, seed=3, max_age=max_age)
    shape = (len(topology), RUNS, 1, 1)
    step_inputs = [
        StepInput(0, step, np.ones(shape) * np.reshape(signal, (-1, 1, 1, 1)), np.ones(shape))
        for step, signal in enumerate(signals)
    ]
    return np.array([out.estimates for out in outputs(deployment, step_inputs)])[:, 0, :, :, 0, 0]


def add_own(belief, values):
    return belief + values[0]


def add_all(belief, values):
    return belief + np.nansum(values, axis=0)
