"""What every family must do. A new family gets a row in CASES, and passes all of this."""

from math import prod
from typing import NamedTuple

import numpy as np
import pytest
from shapes import scrambled

from femlite import *
from femlite.mesh.points import Points
from femlite.spaces.families import FAMILIES

LOW, HIGH = np.array([-0.5, 2.0, 0.25]), np.array([1.5, 2.75, 1.5])
SIDES = ["left", "right", "bottom", "top", "back", "front"]


def wavy(t):
    return np.exp(np.sin(2 * np.pi * t + 1) / 2)


def odd(t):
    return np.sin(np.pi * t) * even(t)


def even(t):
    return np.exp(np.cos(np.pi * t))


def plain(t):
    return np.sin(2 * t + 0.3) + t**2


class Case(NamedTuple):
    family: str
    degree: int | None  # None with a rate: the family has no degree
    rate: int | None  # of the L2 error in h; None for a spectral family
    conditions: set[str]
    profile: object = plain  # a smooth function on [0, 1] that suits the family
    dims: tuple[int, ...] = (1, 2)

    def space(self, dim, level=1):
        """Level 1 has half the mesh size of level 0, or twice the degree."""
        cells = 8 if dim == 3 else 20 if (self.rate or 0) > 3 else 12
        steps = np.linspace(0, 1, 1 + (2 if self.rate is None else cells << level))
        graded = steps + 0.05 * np.sin(2 * np.pi * steps)
        if self.family == "Wavelet":
            graded = np.linspace(0, 1, 1 + ((8 if dim == 3 else 16) << level))
        mesh = GridMesh(*(low + (high - low) * graded for low, high in zip(LOW[:dim], HIGH, strict=False)))
        return FunctionSpace(mesh, self.family, self.degree if self.rate else 7 << level)

    def check(self, error_on, dim, lost=0):
        """The error falls at the family's rate, less the orders `lost`, or else to nearly nothing."""
        fine = error_on(self.space(dim, 1))
        if self.rate is None:
            assert fine < 1e-10 * 30**lost
        else:
            assert np.log2(error_on(self.space(dim, 0)) / fine) > self.rate - lost - 0.3


ALL = {"dirichlet", "neumann", "robin", "periodic"}
BOXES = (1, 2, 3)
CASES = [
    Case("P", 1, 2, ALL),
    Case("P", 2, 3, ALL),
    Case("DG", 1, 2, set()),
    Case("CR", 1, 2, ALL),
    Case("P+B", 1, 2, ALL),
    Case("Hermite", 3, 4, ALL, dims=(1,)),
    Case("Morley", 2, 3, set(), dims=(2,)),  # it does not solve equations of second order
    Case("FD", None, 2, ALL, dims=BOXES),
    Case("BSpline", 1, 2, ALL),
    Case("BSpline", 2, 3, ALL, dims=BOXES),
    Case("BSpline", 3, 4, ALL),
    Case("Wavelet", 1, 2, ALL, dims=BOXES),
    Case("Wavelet", 3, 4, ALL),
    Case("Fourier", None, None, {"periodic"}, wavy, BOXES),
    Case("Sine", None, None, {"dirichlet"}, odd, BOXES),
    Case("Cosine", None, None, {"neumann", "robin"}, even, BOXES),
    Case("Legendre", None, None, ALL - {"periodic"}, dims=BOXES),
]

# For each family of vectors: how far its L2 rate is above its degree, and the one before it in the de Rham complex.
VECTORS = {"RT": (0, "N1curl"), "BDM": (1, "N2curl"), "N1curl": (0, "P"), "N2curl": (1, "P")}


def cases(keep=lambda case: True):
    chosen = [
        pytest.param(case, dim, id=f"{case.family}{case.degree or ''}-{dim}D")
        for case in CASES
        for dim in case.dims
        if keep(case)
    ]
    return pytest.mark.parametrize(("case", "dim"), chosen)


def product_of(profile, mesh):
    t = [(x - low) / (high - low) for x, low, high in zip(SpatialCoordinate(mesh), LOW, HIGH, strict=False)]
    return prod(map(profile, t))


def conditions(kind, V, exact, flux):
    n, sides = FacetNormal(V.mesh), SIDES[: 2 * V.mesh.dim]
    if kind == "dirichlet":
        return [DirichletBC(V, exact)]
    if kind == "neumann":
        return [NeumannBC(V, dot(flux, n))]
    if kind == "robin":
        gamma = 1 + SpatialCoordinate(V.mesh)[0] ** 2
        return [RobinBC(V, gamma, exact, sides[1:], g_N=-dot(flux, n)), NeumannBC(V, dot(flux, n), "left")]
    if kind == "mixed":
        return [DirichletBC(V, exact, sides[::2]), RobinBC(V, 2, exact, sides[1::2], g_N=-dot(flux, n))]
    return [PeriodicBC(V, *sides[i : i + 2]) for i in range(0, len(sides), 2)]


def test_every_family_is_here():
    general = {name for name, family in FAMILIES.items() if family.is_general}
    assert {case.family for case in CASES} | set(VECTORS) == general


@cases()
@pytest.mark.parametrize("approximate", [project, interpolate])
def test_approximation(case, dim, approximate):
    def error_on(V, norm="L2"):
        exact = product_of(case.profile, V.mesh)
        return errornorm(exact, approximate(exact, V), norm)

    case.check(error_on, dim)
    case.check(lambda V: error_on(V, "H1"), dim, lost=1)


@cases()
def test_members_are_reproduced(case, dim):
    V = case.space(dim, 0)
    w = Function(V, np.cos(np.arange(V.dim) ** 2) * (1 + 2j))
    held = DirichletBC(V, w) if case.family == "Sine" else ()
    assert project(w, V, bcs=held).values == pytest.approx(w.values, abs=1e-8)
    assert interpolate(2 * w, V).values == pytest.approx(2 * w.values, abs=1e-10)


@cases()
def test_point_values_and_derivatives(case, dim):
    fractions = np.vstack([np.random.default_rng(0).random((2000, dim)), np.eye(dim)])
    points = LOW[:dim] + (HIGH - LOW)[:dim] * fractions

    def value_error(V):
        w = interpolate(product_of(case.profile, V.mesh), V)
        assert w(*points[0]) == pytest.approx(assemble(PointSource(V, points[0])) @ w.values)
        if V.basis.smoothness >= 0 or V.basis.is_broken:  # else the interpolant has several values at a vertex
            assert w.vertex_values() == pytest.approx(w(*V.mesh.points.T))
        return np.abs(w(*points.T) - case.profile(fractions).prod(axis=1)).mean()

    def slope_error(V):
        w = interpolate(product_of(case.profile, V.mesh), V)
        slopes = V.fields[0].basis.tabulate(Points(V.mesh, points.T), (0,)) @ w.values
        shifted = fractions + 1e-20j * np.eye(dim)[0]  # the complex step gives the exact derivative
        return np.abs(slopes - case.profile(shifted).prod(axis=1).imag / 1e-20 / (HIGH - LOW)[0]).mean()

    def vertex_error(V):
        w = interpolate(product_of(case.profile, V.mesh), V)
        return np.abs(
            w.vertex_values() - case.profile((V.mesh.points - LOW[:dim]) / (HIGH - LOW)[:dim]).prod(axis=1)
        ).mean()

    if case.family == "Morley":
        assert vertex_error(case.space(dim, 0)) < 1e-14
    elif case.space(dim, 0).basis.smoothness < 0 and not case.space(dim, 0).basis.is_broken:
        case.check(vertex_error, dim)
    case.check(value_error, dim)
    case.check(slope_error, dim, lost=1)


@cases()
def test_functionals_agree_with_matrices(case, dim):
    V = case.space(dim, 0)
    u, v, w, x = (
        TrialFunction(V),
        TestFunction(V),
        Function(V, np.cos(np.arange(V.dim) ** 2)),
        SpatialCoordinate(V.mesh),
    )
    for a in (inner(grad(u), grad(v)) * dx + 2 * u.dx(dim - 1) * v * dx, (1 + x[0]) * (u + u.dx(0)) * v * dx):
        image = assemble(a) @ w.values
        assert assemble(action(a, w)) == pytest.approx(image, abs=1e-11 * np.abs(image).max())
        assert assemble(action(action(a, w), w)) == pytest.approx(w.values @ image, rel=1e-11)


@pytest.mark.parametrize("kind", [*sorted(ALL), "mixed"])
@cases(lambda case: case.conditions)
def test_manufactured_solution(case, dim, kind):
    """−div(K∇u) + b·∇u + c u = f with everything variable; a condition that the family lacks is refused."""

    def error_on(V):
        u, v, k = TrialFunction(V), TestFunction(V), product_of(wavy, V.mesh)
        exact = product_of(wavy if kind == "periodic" else case.profile, V.mesh)
        K = as_matrix([row[:dim] for row in [[2 + k, k / 3, 0], [k / 3, 1, 0], [0, 0, 1.5]][:dim]])
        b = as_vector([k, -1, 0.5][:dim])
        f = -div(K * grad(exact)) + dot(b, grad(exact)) + 3 * k * exact
        a = (inner(K * grad(u), grad(v)) + dot(b, grad(u)) * v + 3 * k * u * v) * dx
        return errornorm(exact, solve(a == f * v * dx, bcs=conditions(kind, V, exact, K * grad(exact))))

    if case.conditions >= ({"dirichlet", "robin"} if kind == "mixed" else {kind}):
        case.check(error_on, dim)
    elif case.family == "Legendre":  # continuity is imposed, and the rest of periodicity is natural
        assert error_on(FunctionSpace(case.space(dim).mesh, "Legendre", 20)) < 1e-6
    else:
        with pytest.raises(SpaceError, match="Families that can: 'P'"):
            error_on(case.space(dim, 0))


def first_condition(case, V, exact):
    kind = min(case.conditions)
    return conditions(kind, V, exact, grad(exact))


@cases(lambda case: case.conditions)
def test_backward_euler_on_the_heat_equation(case, dim):
    """The scheme is exact in time for a solution that is linear in t."""

    def error_on(V):
        t, v, shape = Time(), TestFunction(V), product_of(case.profile, V.mesh)
        exact, u = (1 + t) * shape, interpolate(shape, V)
        F = (Dt(u) * v + inner(grad(u), grad(v)) - (shape - div(grad(exact))) * v) * dx
        TimeIntegrator(F, u, bcs=first_condition(case, V, exact), dt=0.1, scheme=schemes.BackwardEuler()).run(until=0.3)
        return errornorm(1.3 * shape, u)

    case.check(error_on, dim)


@cases(lambda case: case.conditions)
def test_newton(case, dim):
    def error_on(V):
        v, exact = TestFunction(V), product_of(case.profile, V.mesh)
        u = interpolate(0.9 * exact, V)
        F = (inner(grad(u), grad(v)) + (u + u**3 + div(grad(exact)) - exact - exact**3) * v) * dx
        return errornorm(exact, solve(F == 0, u, first_condition(case, V, exact)))

    case.check(error_on, dim)


@cases(lambda case: case.conditions)
def test_complex_system(case, dim):
    def error_on(scalar):
        V = VectorFunctionSpace(scalar.mesh, case.family, scalar.degree, dim=2)
        u, v, shape = TrialFunction(V), TestFunction(V), product_of(case.profile, V.mesh)
        exact, coupling = as_vector([shape, 2j * shape]), as_matrix([[1, 1j], [product_of(wavy, V.mesh), 3]])
        a = (inner(grad(u), grad(v)) + inner(coupling * u, v)) * dx
        L = inner(coupling * exact - div(grad(exact)), v) * dx
        return errornorm(exact, solve(a == L, bcs=first_condition(case, V, exact)))

    case.check(error_on, dim)


def noise(V):
    return Function(V, np.cos(np.arange(V.dim) ** 2))


def flow(mesh):
    x = SpatialCoordinate(mesh)
    return as_vector([sin(x[i] + 2 * x[i - 1]) + exp(x[0] * x[i] / 2) for i in range(mesh.space_dim)])


@pytest.mark.parametrize("family", VECTORS)
@pytest.mark.parametrize(
    ("kind", "degree", "curved"),
    [
        ("triangle", 1, False),
        ("triangle", 6, True),
        ("tetrahedron", 1, True),
        ("tetrahedron", 4, False),
        ("triangle surface", 2, True),
    ],
)
def test_one_part_of_a_vector_is_continuous(family, kind, degree, curved):
    mesh = scrambled(kind, 2, curved)
    w, n = noise(V := FunctionSpace(mesh, family, degree)), FacetNormal(mesh)
    if mesh.is_surface:  # the two cells at an edge have normals of their own
        across, along = jump(w, n), 2 * avg(dot(w, cross(CellNormal(mesh), n)))
    else:
        across, along = jump(w, n), jump(w) - jump(w, n) * n("+")
    kept, lost = (across, along) if family in ("RT", "BDM") else (along, across)
    assert assemble(kept**2 * dS(degree=5)) < 1e-24 * assemble(lost**2 * dS(degree=5))
    assert interpolate(2j * w, V).values == pytest.approx(2j * w.values, abs=1e-11)


@pytest.mark.parametrize("family", ["P+B", "Morley"])
def test_scalars_are_as_continuous_as_they_claim(family):
    mesh = scrambled("triangle", 3, curved=family == "P+B")
    w, q = noise(FunctionSpace(mesh, family, 2)), noise(FunctionSpace(mesh, "DG", 0))
    slopes = jump(grad(w), FacetNormal(mesh))
    assert assemble(slopes**2 * dS) > 1
    assert abs(assemble((jump(w) if family == "P+B" else slopes) * avg(q) * dS)) < 1e-12


@pytest.mark.parametrize("family", VECTORS)
@pytest.mark.parametrize(
    ("kind", "degree", "n"), [("triangle", 1, 6), ("triangle", 5, 4), ("tetrahedron", 2, 2), ("triangle surface", 1, 4)]
)
def test_approximation_of_vectors(family, kind, degree, n):
    def error(n):
        mesh = scrambled(kind, n, curved="surface" in kind)
        exact = flow(mesh)
        if mesh.is_surface:
            exact = exact - dot(exact, CellNormal(mesh)) * CellNormal(mesh)
        w = interpolate(exact, FunctionSpace(mesh, family, degree))
        return assemble((w - exact) ** 2 * dx(degree=2 * degree + 2)) ** 0.5

    assert np.log2(error(n) / error(2 * n)) > degree + VECTORS[family][0] - 0.3


@pytest.mark.parametrize("family", VECTORS)
@pytest.mark.parametrize(("kind", "degree"), [("triangle", 1), ("triangle", 4), ("tetrahedron", 1), ("tetrahedron", 3)])
def test_the_diagram_commutes(family, kind, degree):
    """The derivative of the interpolant is the interpolant of the derivative, and the previous space maps into this."""
    mesh, (extra, before) = scrambled(kind, 2), VECTORS[family]
    V, x, fluxes = FunctionSpace(mesh, family, degree), SpatialCoordinate(mesh), before != "P"
    f = as_vector([(0.3 + x[i] - x[i - 1] / 2 + x[0]) ** (degree + 2) for i in range(mesh.dim)])
    d = div if fluxes else curl
    if d(f).shape:
        after = interpolate(curl(f), FunctionSpace(mesh, "RT", degree))
        if extra and degree > 1:
            after = interpolate(curl(f), FunctionSpace(mesh, "BDM", degree - 1))
    else:
        after = project(d(f), FunctionSpace(mesh, "DG", degree - 1))
    assert errornorm(d(interpolate(f, V)), after) < 1e-11 < 1e-4 < errornorm(d(f), after)
    potential = noise(FunctionSpace(mesh, before if mesh.dim == 3 else "P", degree + extra))
    image = (curl if fluxes else grad)(potential)
    assert errornorm(image, interpolate(image, V)) < 1e-12 * assemble(image**2 * dx) ** 0.5
