"""Derivatives of randomly generated forms equal difference quotients."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import curved_quarter_disk, uneven_interval, unstructured_square

from femlite import *

MESHES = [uneven_interval(3), unstructured_square(2), curved_quarter_disk()]
UNARY = [
    *(sin, cos, tanh, atan, erf, abs, lambda a: -a, lambda a: a**2, lambda a: a**3),
    *(lambda a, f=f: f(sin(a) / 2) for f in (exp, tan, asin, acos, sinh, cosh)),
    *(lambda a, f=f: f(1 + a * a) for f in (ln, sqrt, lambda b: b**-1.5)),
    lambda a: diff(sin(c := variable(a)) * c, c),
]
BINARY = [
    *(lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, inner, max_value, min_value),
    *(lambda a, b: a / (2 + cos(b)), lambda a, b: (2 + sin(a)) ** cos(b), lambda a, b: atan2(a, 2 + sin(b))),
    lambda a, b: conditional(a > b + 0.1, a * b, a),
    lambda a, b: det(as_matrix([[a, 1], [b, a]])),
    lambda a, b: inv(as_matrix([[2 + sin(a), b], [-b, 1]]))[0, 1],
]


def pick(rng, items):
    return items[rng.integers(len(items))]


def grow(rng, atoms, depth):
    if not depth:
        return pick(rng, atoms)
    if rng.random() < 0.4:
        return pick(rng, UNARY)(grow(rng, atoms, depth - 1))
    return pick(rng, BINARY)(grow(rng, atoms, depth - 1), grow(rng, atoms, rng.integers(depth)))


def random_form(rng, rank):
    """An energy or a residual with cell, boundary and facet terms, and its unknown."""
    mesh = pick(rng, MESHES)
    spaces = [FunctionSpace(mesh, *pick(rng, [("P", 1), ("P", 2), ("DG", 1)])) for _ in range(2)]
    W = pick(rng, [spaces[0], VectorFunctionSpace(mesh, "P", 2), MixedSpace(*spaces)])
    w, v, x = Function(W, rng.uniform(-0.3, 0.3, W.dim)), TestFunction(W), SpatialCoordinate(mesh)

    def parts(f):
        return [g for c in (f if f.shape else [f]) for g in (c, *grad(c))]

    form = 0
    for measure, sides in [(dx, [None]), (ds, [None]), (dS, "+-")]:
        data = [x[0], Constant(0.7), CellDiameter(mesh) if measure is dx else FacetNormal(mesh)[0]]
        own, tests, data = ([f(s) if s else f for f in fs for s in sides] for fs in (parts(w), parts(v), data))
        integrand = pick(rng, own) * grow(rng, own + data, 3)
        form += (integrand * pick(rng, tests) if rank else integrand) * measure(degree=pick(rng, [None, 2, 5]))
    return form, w


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([(0, 1), (0, 2), (1, 1)]))
def test_derivative_equals_the_difference_quotient(seed, orders):
    rng, (rank, times) = np.random.default_rng(seed), orders
    form, w = random_form(rng, rank)
    if times == 2:
        form = derivative(form, w)
    direction, start, assembler = rng.uniform(-1, 1, w.space.dim), w.values.copy(), Assembler(form)
    slope = assemble(derivative(form, w)) @ direction
    misses = []
    for step in (1e-5, 1e-7):  # the longer step may cross a kink, and the shorter one has more rounding
        w.values = start + step * direction
        ahead = assembler.assemble()
        w.values = start - step * direction
        misses.append(np.abs((ahead - assembler.assemble()) / (2 * step) - slope).max())
    assert min(misses) <= 1e-6 * (np.abs(slope).max() + np.abs(ahead).max())
