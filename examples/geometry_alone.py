"""The manifolds and the laws, with no network and no scenario."""

import numpy as np

import netfilter

manifold = netfilter.Stiefel(5, 2)
centre = manifold.random_point(random_state=0)

law = netfilter.VonMisesFisher(centre * [80, 30])
points = law.rvs(2000, random_state=1)  # (2000, 5, 2)
tangents = manifold.log(centre, points)
print("exp undoes log to", np.abs(manifold.exp(centre, tangents) - points).max())
print("the Karcher mean is off by", manifold.dist(centre, manifold.mean(points)), "rad")

fitted = netfilter.VonMisesFisher.fit(points)
print("fitted concentrations", np.linalg.svd(fitted.parameter, compute_uv=False))

gaussian = netfilter.TangentGaussian.fit(manifold, points)
print("a tangent Gaussian loses", np.mean(law.logpdf(points) - gaussian.logpdf(points)), "nats")

# Importance sampling: the same draws, reweighted to a sharper law.
sharper = netfilter.VonMisesFisher(centre * [100, 40])
particles = netfilter.Particles(manifold, points, sharper.logpdf(points) - law.logpdf(points))
print("effective sample size", particles.effective_size)
