"""What large grids do for speed gives what the plain way gives."""

import numpy as np
import pytest
from scipy.sparse import diags_array

from femlite import *
from femlite.spaces.tensor import bands, patches
from femlite.support.csr import magnitude_times
from femlite.timestepping.equations import products
from femlite.timestepping.pacing import Moment


def grid(cells, length=1.0, origin=0.0):
    return GridMesh(*[origin + np.linspace(0, length, n + 1) for n in cells])


def noise(size):
    return np.random.default_rng(1).random(size)


def heat(cells=(120, 110), ratio=0.1, source=lambda u: 0, **options):
    V = FunctionSpace(grid(cells), "FD")
    u, v = Function(V, noise(V.dim)), TestFunction(V)
    F = (Dt(u) * v + inner(grad(u), grad(v)) - source(u) * v) * dx
    dt = ratio / max(cells) ** 2
    return TimeIntegrator(F, u, DirichletBC(V, 0), dt=dt, scheme=schemes.ForwardEuler(), **options), u, dt


@pytest.mark.parametrize("cells", [(7, 5), (1, 9), (4, 5, 6), (2, 1, 7)])
@pytest.mark.parametrize("family", [("FD",), ("BSpline", 1)])
def test_matrices_by_diagonals_are_the_plain_ones(cells, family, monkeypatch):
    mesh = GridMesh(*[np.linspace(1, 2, n + 1) ** 2 for n in cells])
    V, x = FunctionSpace(mesh, *family), SpatialCoordinate(mesh)
    u, v = TrialFunction(V), TestFunction(V)
    inside = x[0] * inner(grad(u), grad(v)) + 2j * u.dx(1) * v + x[1] * u.dx(0) * v.dx(1) + u * v
    form = inside * dx + x[0] * u * v * ds + conditional(x[0] < 2, 3, 0) * u * v.dx(0) * dx
    plain, used, tocsr = assemble(form), [], bands.Bands.tocsr
    monkeypatch.setattr(patches, "_BANDED_FROM", 0)
    monkeypatch.setattr(bands.Bands, "tocsr", lambda self: used.append(self) or tocsr(self))
    quick = assemble(form)
    assert used or family != ("FD",)
    assert quick.has_canonical_format
    assert abs(quick - plain).max() <= 1e-14 * abs(plain).max()


@pytest.mark.parametrize("cells", [(20_000,), (300, 250), (40, 42, 44)])
@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_a_stencil_multiplies_as_its_matrix_does(cells, unit):
    V = FunctionSpace(grid(cells, cells[0]), "FD")
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(V.mesh)
    matrix = assemble(unit * (conditional(x[0] < 2, 1 + 1e-9, 1) * inner(grad(u), grad(v)) + u.dx(0) * v / 9) * dx)
    free = (noise(V.dim) > 0.02).astype(float)
    vector = noise(V.dim) + 1j * noise(V.dim)[::-1]
    for factors, diagonal in (1.0, None), (-0.1 / unit * free, free):
        quick = products.for_products(matrix, factors, diagonal)
        assert isinstance(quick, products._Stencil)
        plain = factors * (matrix @ vector) + (0 if diagonal is None else diagonal * vector)
        assert np.abs(quick @ vector - plain).max() <= 2e-12 * np.abs(plain).max()
    assert np.allclose(magnitude_times(matrix, free), abs(matrix) @ free, rtol=1e-14, atol=0)


def test_a_stencil_keeps_the_further_entries_of_a_row():
    size = 70_000
    matrix = diags_array([1.0, -2.0, 1.5], offsets=[-3, 0, 1], shape=(size, size)).tolil()
    matrix[500, 9000] = 7
    matrix[600, 601], matrix[600, 602] = 0, 1.5
    matrix[[0, 1, 700, size - 1]] = 0
    quick = products.for_products(matrix.tocsr())
    assert isinstance(quick, products._Stencil)
    assert np.abs(quick @ noise(size) - matrix.tocsr() @ noise(size)).max() < 1e-14


@pytest.mark.parametrize("cells", [(150, 130), (36, 38, 40)])
@pytest.mark.parametrize(("length", "origin", "offset"), [(1, 0, 0), (1e-6, 0, 293), (1e3, 1e8, 0), (1, 0, 1e7)])
def test_explicit_steps_give_the_exact_decay_of_a_mode(cells, length, origin, offset):
    V = FunctionSpace(grid(cells, length, origin), "FD")
    shape = np.sin(2 * pi * (V.nodes - origin) / length).prod(axis=1)
    t, u, v = Time(), Function(V, offset + shape), TestFunction(V)
    dt = 0.15 * (length / max(cells)) ** 2
    F = (Dt(u) * v + inner(grad(u), grad(v)) - v / (100 * dt)) * dx
    TimeIntegrator(F, u, DirichletBC(V, offset + t / (100 * dt)), dt=dt, scheme=schemes.ForwardEuler()).run(20 * dt)
    factor = 1 - 4 * dt * sum((n / length * np.sin(pi / n)) ** 2 for n in cells)
    assert np.abs(u.values - offset - 0.2 - factor**20 * shape).max() < 1e-11 + 1e-14 * (offset + origin / length)


def test_a_run_ends_where_single_steps_do():
    (first, u, dt), (second, w, _) = heat(), heat()
    first.run(4 * dt)
    first.run(9.5 * dt)
    for _ in second.steps(9.5 * dt):
        pass
    assert np.array_equal(u.values, w.values)


def test_a_python_function_sees_the_state_during_a_run():
    seen = []

    def watching(u):
        return Expression(lambda x: seen.append(u.values.sum()) or 0 * x[0])

    stepper, _, dt = heat(source=watching)
    stepper.run(5 * dt)
    assert len(set(seen)) >= 5


def test_a_blow_up_keeps_the_last_finite_state():
    stepper, u, dt = heat(ratio=1e20)
    with pytest.warns(StabilityWarning), pytest.raises(SolverError, match="overflows"):
        stepper.run(100 * dt)
    assert 1e280 < np.abs(u.values).max() < np.inf


def test_an_interrupted_run_leaves_the_state_of_its_time(monkeypatch):
    (first, u, dt), (second, w, _), span = heat(), heat(), Moment.span
    second.run(3 * dt)

    def interrupted(self, until):
        if self.taken == 3:
            raise KeyboardInterrupt
        return span(self, until)

    monkeypatch.setattr(Moment, "span", interrupted)
    with pytest.raises(KeyboardInterrupt):
        first.run(9 * dt)
    assert first.time == pytest.approx(3 * dt)
    assert np.array_equal(u.values, w.values)


@pytest.mark.parametrize("dtype", [int, np.float32, float, complex])
@pytest.mark.parametrize(("theta", "factor"), [(0, 0.8), (0.5, 0.9 / 1.1), (1, 1 / 1.2)])
def test_matrices_whose_rows_are_all_alike(dtype, theta, factor):
    twice, start = diags_array(np.full(9000, 2.0)).astype(dtype), noise(9000)
    end = TimeIntegrator.from_matrices(None, twice, None, start, dt=0.1, scheme=schemes.Theta(theta)).run(0.3)
    assert np.abs(end - factor**3 * start).max() < 1e-9
