import pytest


def test_sphere_modes(run_demo):
    demo = run_demo("sphere_modes")
    assert [len(group) for group in demo.groups] == [1, 3, 5, 7, 9]
    for degree, group in enumerate(demo.groups):
        assert group == pytest.approx(degree * (degree + 1), rel=1e-3, abs=1e-9)
    assert demo.pictures == ["sphere_modes.png"]
