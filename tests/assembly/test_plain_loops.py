"""A problem that is seen again reuses work, and must give what it gives when it is seen for the first time."""

import copy
import gc
import pickle
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest

from femlite import *
from femlite import solvers
from femlite.assembly import local, recent
from femlite.errors import FemliteError, FemliteWarning
from femlite.solvers import automatic
from femlite.solvers.direct.lu import Factorisation


def afresh():
    return patch.object(recent, "_BUDGET", -1)


def outcome(call):
    """The numbers or the error, and the warnings. What the call returned is then spoilt, as its owner may."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            result = call()
        except FemliteError as error:
            return f"{type(error).__name__}: {error}", [str(w.message) for w in heard]
    result = getattr(result, "values", result)
    numbers = result.toarray() if hasattr(result, "toarray") else np.array(result)
    for array in (result, *(getattr(result, name, None) for name in ("data", "indices", "indptr"))):
        if isinstance(array, np.ndarray):
            array[...] = 0
    return numbers, [str(w.message) for w in heard]


def check(call, note=None):
    with afresh():
        expected, warned = outcome(call)
    found, heard = outcome(call)
    assert heard == warned, note
    if isinstance(expected, str) or isinstance(found, str):
        assert str(found) == str(expected), note
    else:
        assert found.dtype == expected.dtype, note
        assert np.abs(found - expected).max() <= 1e-8 * np.abs(expected).max(), note
    return expected


@pytest.fixture
def factorisations(monkeypatch):
    made, plain = [], Factorisation.__init__

    def counted(self, *args):
        made.append(weakref.ref(self))
        plain(self, *args)

    monkeypatch.setattr(Factorisation, "__init__", counted)
    return made


class Model:
    """A problem with every kind of datum, any of which `change` changes."""

    def __init__(self, mesh, family, degree, seed):
        self.mesh, self.V, self.rng = mesh, FunctionSpace(mesh, family, degree), np.random.default_rng(seed)
        self.x = SpatialCoordinate(mesh)[0]
        self.mark_region()
        self.mark_boundary()
        self.c, self.t, self.g, self.phase, self.alpha = (
            Constant(1.0),
            Time(0.5),
            Constant(1.0),
            Constant(1),
            Constant(2),
        )
        self.k, self.f = (interpolate(1 + self.x * slope, self.V) for slope in (1, 2))
        self.closed, self.numbers, self.table, self.power = [1.0], [0.3, 0.7, 1.5], np.array([1.0, 2.0, 4.0]), 2
        self.python = Expression(lambda x, t: self.closed[0] + t * x[0], self.t)
        self.pieces = Piecewise(mesh, {"core": self.c}, default=2)
        self.opaque, self.solver, self.pending, self.forms = False, None, [], None
        self.conditions()

    def number(self):
        return self.rng.choice([1, 2, 0.5, self.rng.uniform(0.5, 2), self.rng.uniform(0.5, 2)])

    def mark_region(self):
        edge = self.rng.choice([0.25, 0.5, 0.75])
        self.mesh.mark_region("core", lambda x: x[0] < edge)

    def mark_boundary(self):
        side = self.rng.integers(2)
        self.mesh.mark_boundary("wall", lambda x: near(x[0], side))

    def conditions(self):
        V, slope = self.V, self.number()
        choices = [
            lambda: [DirichletBC(V, self.g * (1 + self.t), "wall")],
            lambda: [DirichletBC(V, lambda x: slope * x[0] + self.closed[0], "right")],
            lambda: [DirichletBC(V, 300 + slope, "left"), NeumannBC(V, self.g, "right")],
            lambda: [RobinBC(V, self.alpha, slope, "wall")],
            lambda: [PeriodicBC(V, "left", "right", self.phase)],
            lambda: [],
        ]
        self.bcs = choices[self.rng.integers(len(choices))]()

    def change(self):
        rng, value = self.rng, self.number()
        pick = rng.integers(3)
        changes = {
            "nothing": lambda: None,
            "Constant": lambda: self.c.assign(value),
            "complex": lambda: self.c.assign(value + [0j, 0.5j, 0][pick]),
            "Time": lambda: self.t.assign(value),
            "coefficient in place": lambda: np.put(self.k.values, pick, self.k.values[pick] + 0.05),
            "load in place": lambda: np.put(self.f.values, pick, value),
            "closure": lambda: self.closed.__setitem__(0, value),
            "region": self.mark_region,
            "boundary": self.mark_boundary,
            "conditions": self.conditions,
            "their data": lambda: self.g.assign(value),
            "their factor": lambda: self.phase.assign([1, -1, np.exp(1j * value)][pick]),
            "transfer": lambda: self.alpha.assign(value),
            "solver": lambda: setattr(self, "solver", [None, solvers.Direct(), solvers.GMRES(rtol=1e-12)][pick]),
            "its options": lambda: self.solver and setattr(self.solver, "max_iterations", [1, None, None][pick]),
        }
        anew = {
            "number": lambda: self.numbers.__setitem__(pick, value),
            "numbers": lambda: self.numbers.__setitem__(slice(None), rng.uniform(0.5, 2, 3)),
            "exponent": lambda: setattr(self, "power", pick + 1),
            "table": lambda: np.put(self.table, pick, value),
            "new Constant": lambda: setattr(self, "c", Constant(value)),
            "new Function": lambda: setattr(self, "k", interpolate(value + self.x, self.V)),
            "exchanged": lambda: vars(self).update(k=self.f, f=self.k),
            "one for two": lambda: setattr(self, "f", self.k if pick else self.k.copy()),
            "new Python function": lambda: setattr(self, "python", Expression(lambda x: value + x[0])),
            "new Piecewise": lambda: setattr(self, "pieces", Piecewise(self.mesh, {"core": value}, default=3)),
            "opaque": lambda: setattr(self, "opaque", not self.opaque),
        }
        self.pending = self.pending or list(rng.permutation([*changes, *anew]))
        name = self.pending.pop()
        (changes | anew)[name]()
        if name in anew:
            self.forms = None
        return name

    def written(self):
        if self.forms is None:
            (p, q, r), u, v, x = self.numbers, TrialFunction(self.V), TestFunction(self.V), self.x
            k = p * self.k**2 + self.pieces + np.interp(x, [0, 0.5, 1], self.table) + self.python * int(self.opaque)
            a = k * dot(grad(u), grad(v)) * dx + (q + self.t) * u * v * dx + self.c * u * v * dx("core")
            source = r * self.f + self.python + (q * x) ** self.power
            self.w = Function(self.V)
            F = action(a, self.w) + q * atan(self.w) * v * dx - source * v * dx
            self.forms = a, source * v * dx + p * self.t * v * ds("wall"), source, F
        return self.forms

    def newton(self):
        self.w.values = 0
        return solve(self.written()[3] == 0, self.w, self.bcs, self.solver).copy()


@pytest.mark.parametrize(
    ("seed", "mesh", "family", "degree", "large"),
    [
        (0, lambda: UnitIntervalMesh(8), "P", 2, False),
        (1, lambda: UnitSquareMesh(4, 2), "P", 1, True),
        (2, lambda: UnitIntervalMesh(8), "BSpline", 2, False),
        (3, lambda: UnitIntervalMesh(8), "FD", None, False),
    ],
)
def test_any_change_between_calls_gives_the_fresh_answer(seed, mesh, family, degree, large, monkeypatch, steps=27):
    if large:
        monkeypatch.setattr(local, "MANY", 0)
        monkeypatch.setattr(automatic, "_SMALL", 0)
    model, history, solved = Model(mesh(), family, degree, seed), [], 0
    for _ in range(steps):
        a, L, source, _ = model.written()
        solved += not isinstance(check(partial(solve, a == L, None, model.bcs, model.solver), history), str)
        check(model.newton, history)
        check(partial(project, source, model.V), history)
        for form in (a, source**2 * dx):
            check(partial(assemble, form), history)
        history.append(model.change())
    assert solved > steps / 3


def heat(n=4):
    V = FunctionSpace(UnitSquareMesh(n, n), "P", 1)
    return V, TrialFunction(V), TestFunction(V)


def test_a_loop_that_writes_everything_anew_factorises_twice(factorisations):
    V, u, v = heat()
    w, exact = interpolate(1, V), 1
    for step in range(8):
        source, rate = 0.37 + step, Expression(lambda x: 3 + 0 * x[0])
        w = solve(rate * u * v * dx + Constant(0.1) * dot(grad(u), grad(v)) * dx == (3 * w + source) * v * dx)
        exact += source / 3
    assert w.values == pytest.approx(exact, rel=1e-12)
    assert len(factorisations) == 2


def test_two_problems_of_one_form_keep_their_own_factors(factorisations):
    _, u, v = heat()
    for _ in range(6):
        for rate in (3.0, 7.0):
            assert solve(rate * u * v * dx == v * dx).values == pytest.approx(1 / rate)
    assert len(factorisations) == 3


def test_a_linear_residual_keeps_its_factors(factorisations):
    V, _, v = heat()
    w, old = Function(V), interpolate(1, V)
    for _ in range(6):
        old.assign(solve((3 * w - old) * v * dx + dot(grad(w), grad(v)) * dx == 0, w))
    assert w.values == pytest.approx(3.0**-6)
    assert len(factorisations) == 2


def test_one_solve_keeps_nothing_and_more_go_with_the_mesh(factorisations):
    V, u, v = heat()
    mesh, pickled = weakref.ref(V.mesh), pickle.dumps(V.mesh)
    for alive in (0, 1, 1):
        solve(u * v * dx == v * dx)
        gc.collect()
        assert sum(made() is not None for made in factorisations) == alive
    assert pickle.dumps(V.mesh) == pickle.dumps(copy.deepcopy(V.mesh))
    assert len(pickle.dumps(V.mesh)) == len(pickled)
    del V, u, v
    gc.collect()
    assert mesh() is None
    assert not any(made() for made in factorisations)


def test_the_memory_is_bounded_over_all_meshes(factorisations, monkeypatch):
    monkeypatch.setattr(recent, "_BUDGET", 900)
    problems = [heat() for _ in range(8)]
    for _, u, v in problems:
        for _ in range(3):
            solve(u * v * dx == v * dx)
    gc.collect()
    assert 1 <= sum(made() is not None for made in factorisations) <= 4


def test_the_data_of_a_form_are_not_kept_alive():
    V, _, v = heat()
    for _ in range(3):
        f = Function(V)
        values = weakref.ref(f.values)
        assemble(f * v * dx)
    del f
    gc.collect()
    assert values() is None


@pytest.mark.parametrize("large", [False, True])
def test_a_problem_that_turns_singular_or_undefined_says_so(large, monkeypatch):
    if large:
        monkeypatch.setattr(automatic, "_SMALL", 0)
    V, u, v = heat()
    c, x, w = Constant(1.0), SpatialCoordinate(V.mesh)[0], Function(V)

    def newton():
        w.values = 0
        return solve(dot(grad(w), grad(v)) * dx + (c * w - x + 0.5) * v * dx == 0, w).copy()

    for value in (0.5, 0.5, 0.5, 0.5, 0):
        c.assign(value)
        results = [
            check(lambda: solve(dot(grad(u), grad(v)) * dx + c * u * v * dx == (x - 0.5) * v * dx)),
            check(newton),
            check(partial(assemble, sqrt(x + (value - 0.3)) * dx)),
        ]
        assert [isinstance(result, str) for result in results] == [value == 0] * 3


def test_only_the_conditions_change():
    V, u, v = heat()
    factor, x, w = Constant(1.0), SpatialCoordinate(V.mesh)[0], Function(V)
    a, L = dot(grad(u), grad(v)) * dx + u * v * dx, x * v * dx
    periodic = PeriodicBC(V, "left", "right", factor)

    def newton(bcs):
        w.values = 0
        return solve(action(a, w) - L == 0, w, bcs, max_iterations=2).copy()

    for value, bcs in [(1, periodic)] * 3 + [(-1, periodic), (2, periodic), (1, DirichletBC(V, 1, "top")), (1, [])]:
        factor.assign(value)
        assert not isinstance(check(partial(solve, a == L, bcs=bcs)), str)
        assert not isinstance(check(partial(newton, bcs)), str)


def test_a_name_that_moves_does_not_take_another_along():
    mesh = UnitIntervalMesh(4)
    for name in ("one", "other"):
        mesh.mark_region(name, lambda x: x[0] < 0.25)
    x = SpatialCoordinate(mesh)[0]
    assert [assemble(x * dx("one")) for _ in range(3)] == pytest.approx([1 / 32] * 3)
    mesh.mark_region("one", lambda x: x[0] > 0.5)
    assert assemble(x * dx("other")) == pytest.approx(1 / 32)


def test_warnings_come_at_every_call():
    V = VectorFunctionSpace(UnitSquareMesh(2, 2), "CR", 1)
    a = inner(sym(grad(TrialFunction(V))), sym(grad(TestFunction(V)))) * dx
    W = FunctionSpace(UnitIntervalMesh(3), "P", 1)
    u, v = TrialFunction(W), TestFunction(W)
    weak = u.dx(0) * v.dx(0) * dx - 54 * (1 + 1e-14) * u * v * dx  # just off the second eigenvalue
    for _ in range(4):
        with pytest.warns(FemliteWarning, match="can turn"):
            assemble(a)
        with pytest.warns(FemliteWarning, match="nearly singular"):
            solve(weak == v * dx, bcs=DirichletBC(W, 0))


def test_a_solver_has_the_result_of_its_own_solve():
    _, u, v = heat()
    used = [solvers.CG() for _ in range(4)]
    for load, solver in enumerate(used, 2):
        solve(u * v * dx == load * v * dx, solver=solver)
        used[1].rtol = 0.5
    assert [solver.result.x.mean() for solver in used[2:]] == pytest.approx([4, 5])


def test_threads_that_solve_one_problem_do_not_meet():
    _, u, v = heat()
    equations = [u * v * dx == Constant(load) * v * dx for load in range(40)]
    with ThreadPoolExecutor(4) as pool:
        assert [w.values.mean() for w in pool.map(solve, equations)] == pytest.approx(range(40))


def test_nothing_is_kept_among_several_ranks(factorisations, monkeypatch):
    monkeypatch.setattr(recent.launch, "may_have_company", lambda: True)
    _, u, v = heat()
    for _ in range(4):
        solve(u * v * dx == v * dx)
    assert len(factorisations) == 4


@pytest.mark.parametrize("nullspace", [None, "constant"])
def test_coupled_fields_with_a_free_constant_slip_and_a_moving_lid(nullspace):
    mesh = UnitSquareMesh(3, 3)
    W = MixedSpace(VectorFunctionSpace(mesh, "P", 2), FunctionSpace(mesh, "P", 1))
    (u, p), (v, q), w = TrialFunctions(W), TestFunctions(W), Function(W)
    wind, x = w.split()[0], SpatialCoordinate(mesh)[0]
    for step, walls in enumerate(["bottom"] * 3 + ["left", "left", "bottom"]):
        lid = DirichletBC(W.sub(0), ((step + 1.5) * x * (1 - x), 0), "top")
        bcs = [DirichletBC(W.sub(0), (0, 0), [s for s in ("left", "right", "bottom") if s != walls]), lid]
        bcs += [SlipBC(W.sub(0), walls)]
        a = inner(grad(u), grad(v)) * dx + (dot(grad(u) * wind, v) - p * div(v) - q * div(u)) * dx
        result = check(partial(solve, a == x * v[1] * dx, bcs=bcs, nullspace=nullspace))
        assert isinstance(result, str) == (nullspace is None)
        w.values = result if nullspace and step % 2 else w.values


def test_spaces_on_a_part_a_global_number_and_a_point_source():
    mesh = UnitSquareMesh(4, 2)
    mesh.mark_region("core", lambda x: x[0] < 0.5)
    W = MixedSpace(FunctionSpace(mesh, "P", 1, where="core"), FunctionSpace(mesh, "R"))
    (u, c), (v, d) = TrialFunctions(W), TestFunctions(W)
    for step in range(5):
        k = interpolate(lambda x, step=step: 1 + x[0] * (step // 3), FunctionSpace(mesh, "P", 1))
        a = (k * dot(grad(u), grad(v)) + c * v + u * d) * dx("core")
        load = (step + 0.3) * d * dx + PointSource(W, (0.1 * (step // 3), 0.3), (step + 1.7, 0))
        assert not isinstance(check(partial(solve, a == load)), str)


def test_a_large_problem_goes_over_from_multigrid_to_factors(factorisations):
    V, u, v = heat(110)
    w, x = Function(V), SpatialCoordinate(V.mesh)[0]
    for step in range(12):
        solve(dot(grad(u), grad(v)) * dx == 0 * v * dx, w, DirichletBC(V, (step + 0.5) * x + 300))
        assert w.values - 300 == pytest.approx((step + 0.5) * V.nodes[:, 0], abs=1e-8)
    assert max(made()._matrix.shape[0] for made in factorisations if made()) == 109**2
