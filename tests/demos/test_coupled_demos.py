import numpy as np
import pytest


def test_plasticity(run_demo):
    demo = run_demo("plasticity")
    assert demo.pressures[-1] == pytest.approx(2 / np.sqrt(3) * 250 * np.log(2), rel=3e-3)
    # The first step is elastic: Lamé's u(a) = p a (a²/(λ + μ) + b²/μ) / (2 (b² − a²)).
    compliance = 0.1 * (0.01 / (170e9 + 80e9 / 3) + 0.04 / 80e9) / 0.06
    assert 1e6 * demo.pressures[1] * compliance == pytest.approx(demo.widenings[1], rel=1e-3)
    assert demo.pictures == ["plasticity.png"]


def test_conjugate_heat(run_demo):
    demo = run_demo("conjugate_heat")
    assert demo.nusselt == pytest.approx(70 / 13, rel=3e-3)
    assert demo.pictures == ["conjugate_heat.png"]
