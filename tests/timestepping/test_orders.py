"""Each scheme keeps its order. The exact solutions lie in the space, so all the error is that of time."""

import numpy as np
import pytest

from femlite import *

ROOT = 1 - np.sqrt(0.5)
GAUSS = schemes.RungeKutta([[1 / 4, 1 / 4 - 3**0.5 / 6], [1 / 4 + 3**0.5 / 6, 1 / 4]], [1 / 2, 1 / 2])
LOBATTO = schemes.RungeKutta([[0, 0, 0], [5 / 24, 1 / 3, -1 / 24], [1 / 6, 2 / 3, 1 / 6]], [1 / 6, 2 / 3, 1 / 6])
SDIRK = schemes.RungeKutta([[ROOT, 0], [1 - ROOT, ROOT]], [1 - ROOT, ROOT])
SSP = schemes.RungeKutta([[0, 0, 0], [1, 0, 0], [1 / 4, 1 / 4, 0]], [1 / 6, 1 / 6, 2 / 3])
ORDERS = [
    (schemes.ForwardEuler(), 1),
    (schemes.BackwardEuler(), 1),
    (schemes.Theta(0.7), 1),
    (schemes.CrankNicolson(), 2),
    (schemes.Heun(), 2),
    (schemes.RK4(), 4),
    (schemes.BDF2(), 2),
    (schemes.RadauIIA(1), 1),
    (schemes.RadauIIA(2), 3),
    (schemes.RadauIIA(3), 5),
    (schemes.Leapfrog(), 2),
    (GAUSS, 4),
    (LOBATTO, 4),
    (SDIRK, 2),
    (SSP, 3),
]
OPERATORS = {  # (the factor of the highest Dt, the conductivity, the reaction)
    "constant": lambda u, x, t: (1, 0.02, 0.3 * u),
    "varying": lambda u, x, t: (2 + x * sin(t), 0.02 * (1 + t), 0.3 * t * u),
    "nonlinear": lambda u, x, t: (1 + u**2 / 8, 0.01 * (1 + u**2), 0.1 * u**3),
}


def observed_order(error, order, slow=False):
    """From two runs whose last step is shortened to 0.4 of the others."""
    counts = np.array([24.4, 48.4] if slow else [4.4, 8.4] if order > 2 else [8.4, 16.4])
    return np.log(error(1 / counts[0]) / error(1 / counts[1])) / np.log(counts[1] / counts[0])


def manufactured(scheme, operator, time_order):
    V = FunctionSpace(UnitIntervalMesh(2), "P", 2)
    t, x, v = Time(), SpatialCoordinate(V.mesh)[0], TestFunction(V)
    exact, u = exp(t / 2) * x**2 + sin(t + 0.3) * (1 - x), Function(V)

    def residual(w):
        mass, conductivity, reaction = OPERATORS[operator](w, x, t)
        damping = 0.2 * Dt(w) * (time_order - 1)
        return ((mass * Dt(w, time_order) + damping + reaction) * v + conductivity * w.dx(0) * v.dx(0)) * dx(degree=9)

    def error(dt):
        t.assign(0)
        u.assign(exact)
        velocity = Dt(exact) if time_order == 2 else None
        bcs = DirichletBC(V, exact)
        TimeIntegrator(residual(u) - residual(exact), u, bcs, dt=dt, scheme=scheme, velocity=velocity).run(until=1)
        return errornorm(exact, u)

    return error


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize(("scheme", "order"), ORDERS, ids=str)
@pytest.mark.filterwarnings("ignore:Leapfrog:femlite.StabilityWarning")
def test_first_order_in_time(scheme, order, operator):
    assert scheme.order == order
    assert (
        observed_order(manufactured(scheme, operator, 1), order, slow=(scheme, operator) == (SDIRK, "constant"))
        > order - 0.25
    )


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize(
    ("scheme", "order"), [(schemes.Newmark(), 2), *ORDERS[1:2], *ORDERS[3:7], *ORDERS[8:11:2]], ids=str
)
def test_second_order_in_time_with_damping(scheme, order, operator):
    assert observed_order(manufactured(scheme, operator, 2), order) > order - 0.25


@pytest.mark.parametrize(("scheme", "order"), ORDERS, ids=str)
@pytest.mark.filterwarnings("ignore:Leapfrog:femlite.StabilityWarning")
def test_matrices_that_are_functions_of_time(scheme, order):
    M, A = (lambda t: np.array([[2 + t, 1], [1, 3]])), (lambda t: np.array([[1, t], [-t, 0.5]]))

    def b(t):
        return M(t) @ [np.exp(t), np.cos(t)] + A(t) @ [np.exp(t), np.sin(t)]

    def error(dt):
        xi = TimeIntegrator.from_matrices(M, A, b, [1, 0], dt=dt, scheme=scheme).run(until=1)
        return np.abs(xi - [np.e, np.sin(1)]).max()

    assert observed_order(error, order) > order - 0.25
