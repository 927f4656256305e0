"""The normalizer of the von Mises-Fisher law on a sphere, in a form that kernels can call."""

import math

from netfilter.compiled import helper

_RESCALE = 1e200


@helper
def sphere_normalizer(size: float, s: float) -> tuple[float, float]:
    """Give log c − s and 1 − E[x₁], for the density exp(s·x₁)/c on unit vectors of a `size`.

    c = Γ(ν + 1) (2/s)^ν I_ν(s) with ν = size/2 − 1. Both values keep their relative accuracy as
    s grows, where log c and E[x₁] themselves would round to s and 1.
    """
    order = 0.5 * size - 1.0
    term = total = 1.0
    moment = 0.0
    index = 0
    if s > 20.0 + 0.5 * order * order:
        # Hankel's expansion of I_ν, and its derivative term by term.
        while abs(term) > 1e-15:
            index += 1
            term *= ((index - 0.5) ** 2 - order * order) / (2.0 * index * s)
            total += term
            moment += index * term
        constant = math.lgamma(order + 1.0) - 0.5 * math.log(4.0 * math.pi)
        log_scaled = constant - (order + 0.5) * math.log(0.5 * s) + math.log(total)
        return log_scaled, (order + 0.5 + moment / total) / s

    log_scale = 0.0
    while term > 1e-17 * total:
        index += 1
        step = 0.5 * s / (order + index)
        moment += term * step
        term *= step * 0.5 * s / index
        total += term
        if total > _RESCALE:
            term, total, moment = term / _RESCALE, total / _RESCALE, moment / _RESCALE
            log_scale += math.log(_RESCALE)
    return log_scale + math.log(total) - s, 1.0 - moment / total
