import pytest


def test_adaptivity_restores_the_rates_on_the_l_shape(run_demo):
    demo = run_demo("adaptive_l_shape")
    theory = {(1, "uniform"): -1 / 3, (2, "uniform"): -1 / 3, (1, "adaptive"): -1 / 2, (2, "adaptive"): -1}
    assert demo.rates == pytest.approx(theory, abs=0.04)
    for key, history in demo.histories.items():
        effectivity = history.estimates / demo.errors[key]
        assert 1 < effectivity.min() <= effectivity.max() < 2.5
    assert demo.pictures == ["adaptive_l_shape.png"]
