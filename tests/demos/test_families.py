import numpy as np
import pytest
from scipy.special import sici


def test_every_family_converges_at_its_rate(run_demo):
    demo = run_demo("families")
    for name, rate in {"FD": 2, "P 1": 2, "P 2": 3, "BSpline 3": 4, "Sine": 2.5}.items():
        assert np.log2(demo.errors[name][-2] / demo.errors[name][-1]) == pytest.approx(rate, abs=0.25)
    for name in ("Legendre", "Cosine", "Fourier"):
        assert demo.errors[name][-1] < 1e-11
    assert demo.pictures == ["families.png"]


def test_fourier_decay_and_gibbs(run_demo):
    demo = run_demo("fourier_decay")
    assert max(demo.misses.values()) < 1e-12
    assert demo.overshoots[63] == pytest.approx(sici(np.pi)[0] / np.pi - 0.5, abs=1e-4)
    assert demo.series(0) == pytest.approx(0, abs=1e-12)
    assert demo.pictures == ["fourier_decay.png"]


def test_wavelets(run_demo):
    demo = run_demo("wavelets")
    assert demo.condition["P"][-1] == pytest.approx(np.tan(np.pi / 1024) ** -2)
    assert demo.condition["Wavelet"][-1] < 1.1 * demo.condition["Wavelet"][-2] < 20
    assert demo.error < 1e-3
    assert demo.pictures == ["wavelets.png"]
