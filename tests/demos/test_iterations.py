import pytest


def test_iterations(run_demo):
    demo = run_demo("iterations")
    assert demo.radii == pytest.approx(demo.theory, abs=1e-6)
    counts = [solver.result.iterations for solver in demo.methods.values()]
    assert counts == sorted(counts, reverse=True)
    assert counts[0] / counts[1] == pytest.approx(2, abs=0.02)
    assert demo.pictures == ["iterations.png"]
