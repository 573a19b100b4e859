import numpy as np
import pytest
from numpy.testing import assert_allclose


def test_cooks_membrane(run_demo):
    demo = run_demo("cooks_membrane")
    assert demo.deflection == pytest.approx(23.95, rel=0.01)
    assert_allclose(demo.reaction, [0, -1], atol=1e-10)
    assert demo.pictures == ["cooks_membrane.png"]


def test_elliptic_membrane(run_demo):
    demo = run_demo("elliptic_membrane")
    assert demo.peak == pytest.approx(92.7, rel=0.01)
    assert demo.pictures == ["elliptic_membrane.png"]


def test_stokes(run_demo):
    demo = run_demo("stokes")
    assert_allclose(demo.rates, [3, 2, 2], atol=0.15)
    assert demo.pictures == ["stokes.png"]


def test_cylinder_flow(run_demo):
    demo = run_demo("cylinder_flow")
    assert_allclose([demo.drag, demo.drop], [5.57953523, 0.11752017], rtol=1e-3)
    assert demo.lift == pytest.approx(0.0106189, rel=0.01)
    assert demo.pictures == ["cylinder_flow.png"]


def test_bratu(run_demo):
    demo = run_demo("bratu")
    for family, bound in [("P", 1e-6), ("FD", 1e-3), ("Legendre", 1e-12)]:
        assert demo.errors[family] < bound
        residuals = np.array(demo.histories[family])
        falls = np.diff(np.log(residuals[residuals > 1e-11]))
        assert falls[-1] / falls[-2] == pytest.approx(2, abs=0.2)
        assert "no solution" in str(demo.failures[family])
    assert demo.pictures == ["bratu.png"]


def test_isospectral_drums(run_demo):
    demo = run_demo("isospectral_drums")
    assert_allclose(demo.spectra, [[2.53794399980, 3.65550971352, 5.17555935622]] * 2, rtol=2e-5)
    assert demo.pictures == ["isospectral_drums.png"]


def test_band_diagram(run_demo):
    demo = run_demo("band_diagram")
    a0, b1, a1 = -0.45513860, -0.11024882, 1.85910807  # Mathieu's characteristic values at q = 1
    assert_allclose(demo.gap, [2 * b1, a0 + a1], atol=1e-5)
    assert demo.pictures == ["band_diagram.png"]


def test_discontinuous_galerkin(run_demo):
    demo = run_demo("discontinuous_galerkin")
    assert demo.table.rates["L2"][-1] == pytest.approx(3, abs=0.15)
    assert demo.pictures == ["discontinuous_galerkin.png"]


def test_helmholtz(run_demo):
    demo = run_demo("helmholtz")
    assert demo.error < 2e-3
    assert demo.pictures == ["helmholtz.png"]
