import numpy as np
import pytest


def test_obstacle(run_demo):
    demo = run_demo("obstacle")
    assert demo.forces.sum() == pytest.approx(2 * np.pi, rel=2e-3)
    assert demo.error < 1e-3
    assert demo.pictures == ["obstacle.png"]
