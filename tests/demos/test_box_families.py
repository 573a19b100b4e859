import numpy as np
import pytest


def test_box_families(run_demo):
    demo, exact = run_demo("box_families"), 9 * np.pi**2
    assert len(demo.rates) == 8
    for family, rate in demo.rates.items():
        # Three points of a stencil miss the rate by (kh)²/12, which is 1.3% here, and the scheme by (λΔt)²/12.
        assert rate == pytest.approx(exact, rel=0.014 if family in ("P", "FD", "Wavelet") else 3e-4)
    assert demo.pictures == ["box_families.png"]
