"""Bare scipy, as the floor for two cases."""

import numpy as np
import scipy
from scipy.fft import irfft2, rfft2
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

VERSION = scipy.__version__


def fourier(data, clock):
    """Only the two transforms are timed."""
    x = np.arange(1029) / 1029
    samples = np.outer(np.cos(6 * np.pi * x), np.sin(2 * np.pi * x))
    with clock:
        same = irfft2(rfft2(samples), samples.shape)
    return np.sqrt(np.mean(same**2)) / (40 * np.pi**2)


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
