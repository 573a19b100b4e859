"""Bare scipy, as the floor for two cases."""

from functools import reduce

import numpy as np
import scipy
from scipy.fft import irfftn, rfftn
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

VERSION = scipy.__version__


def fourier(data, clock, dim=2, points=1029):
    """Only the two transforms are timed."""
    x = np.arange(points) / points
    samples = reduce(np.multiply.outer, [np.cos(6 * np.pi * x)] * (dim - 1) + [np.sin(2 * np.pi * x)])
    with clock:
        same = irfftn(rfftn(samples), samples.shape)
    return np.sqrt(np.mean(same**2)) / ((36 * (dim - 1) + 4) * np.pi**2)


def small_steps(data, clock):
    h, dt = 0.01, 1e-5
    M, A = (
        diags_array(row, offsets=[-1, 0, 1], shape=(99, 99), format="csr")
        for row in ([h / 6, 4 * h / 6, h / 6], [-1 / h, 2 / h, -1 / h])
    )
    factors, u, load = splu((M + dt * A).tocsc()), np.zeros(99), np.full(99, dt * h)
    with clock:
        for _ in range(10_000):
            u = factors.solve(M @ u + load)
    return u[49]
