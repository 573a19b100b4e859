import numpy as np
import pytest


def test_darcy(run_demo):
    demo = run_demo("darcy")
    assert demo.inflow == pytest.approx(5e-5, rel=1e-11)
    assert demo.imbalance < 1e-12
    assert demo.pictures == ["darcy.png"]


def test_maxwell_modes(run_demo):
    demo = run_demo("maxwell_modes")
    assert demo.values == pytest.approx([1.47562182, 3.53403137, np.pi**2, np.pi**2, 11.3894794], rel=3e-6)
    assert demo.pictures == ["maxwell_modes.png"]


def test_clamped_plate(run_demo):
    demo = run_demo("clamped_plate")
    assert demo.best / demo.unit == pytest.approx(0.00126532, rel=5e-5)
    assert demo.pictures == ["clamped_plate.png"]
