"""An absurd size is refused before it takes memory, and a large one that fits is not."""

import sys
import tracemalloc

import numpy as np
import pytest

from femlite import *
from femlite.support import limits

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def square(*family, n=2):
    return FunctionSpace(UnitSquareMesh(n, n), *family)


def line(*family):
    return FunctionSpace(UnitIntervalMesh(2), *family)


def mass(V):
    return assemble(TrialFunction(V) * TestFunction(V) * dx)


def refined(mesh, times):
    return refined(mesh.refine(), times - 1) if times else mesh


def refusal(call):
    tracemalloc.start()
    try:
        with pytest.raises(FemliteError) as caught:
            call()
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()
    return str(caught.value)


PAST_A_LIMIT = {
    "rectangle": (lambda: RectangleMesh((0, 0), (1, 1), 10**5, 10**5), "cells would be 20,000,000,000"),
    "one long side": (lambda: UnitSquareMesh(1, 10**11), "cells"),
    "short integers": (lambda: UnitSquareMesh(np.int32(2**16), np.int32(2**16)), "cells"),
    "beyond floats": (lambda: UnitIntervalMesh(10**400), "cells would be 1e+400"),
    "grid": (lambda: GridMesh(np.arange(10**5), np.arange(10**5)), "cells"),
    "polygon": (lambda: PolygonMesh(SQUARE, 1e-5, max_cells=10**20), "cells"),
    "disk": (lambda: DiskMesh((0, 0), 1, 1e-200), "cells"),
    "P": (lambda: square("P", 61), "limit is 60"),
    "DG": (lambda: line("DG", 10**5), "limit is 2,000"),
    "splines": (lambda: line("BSpline", 10**4), "limit is 200"),
    "Legendre": (lambda: line("Legendre", 10**7), "limit is 200,000"),
    "Sine": (lambda: line("Sine", 10**12), "fewer modes"),
    "Cosine": (lambda: square("Cosine", 10**5), "unknowns"),
    "Fourier": (lambda: square("Fourier", 30_000), "unknowns"),
    "components": (lambda: VectorFunctionSpace(UnitSquareMesh(1, 1), "P", 1, dim=10**10), "components"),
    "quadrature": (lambda: ds(degree=10**6), "quadrature degree"),
    "power": (lambda: assemble(Function(square("P", 1)) ** 1000 * dx), "degree"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_a_size_past_its_limit(name):
    call, words = PAST_A_LIMIT[name]
    assert words in refusal(call)


PAST_THE_MEMORY = {
    "cells": lambda: UnitSquareMesh(2000, 2000),
    "unknowns": lambda: square("Fourier", 3000),
    "matrix": lambda: mass(square("P", 12, n=60)),
    "tables": lambda: assemble(TestFunction(square("P", 25)) * dx(degree=600)),
    "dense table": lambda: assemble(TestFunction(line("Legendre", 10**4)) * dx),
    "nodes": lambda: interpolate(1, line("Legendre", 10**4)),
    "spectral matrix": lambda: mass(square("Legendre", 3000)),
}


@pytest.mark.parametrize("name", PAST_THE_MEMORY)
def test_a_size_that_the_machine_cannot_hold(name, monkeypatch):
    monkeypatch.setattr(limits, "_memory", lambda: 3e8)
    assert "0.3 GB" in refusal(PAST_THE_MEMORY[name])


def test_refinement_stops_at_the_limit(monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "cells", limits.LIMITS["cells"]._replace(most=2 * 4**3))
    finest = refined(UnitSquareMesh(1, 1), 3)
    assert "would be 512" in refusal(finest.refine)
    assert "limit is 128" in refusal(lambda: finest.refine([0]))


def test_what_a_large_machine_holds_is_allowed(monkeypatch):
    monkeypatch.setattr(limits, "_memory", lambda: 1e12)
    limits.check_size("cells", 5 * 10**8, "")
    assert square("Fourier", 10**4).dim == 20_001**2


@pytest.mark.parametrize("size", [np.inf, np.nan, 1e300])
def test_a_count_that_is_no_number_is_refused(size):
    assert "limit" in refusal(lambda: limits.check_size("time steps", size, "The number of steps"))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems grow their swap")
def test_the_memory_is_found():
    assert 1e8 < limits._memory() < 1e15


@pytest.mark.parametrize("call", [lambda: Dt(Time(), 10**9), lambda: Identity(10**6)])
def test_absurd_symbols(call):
    with pytest.raises(FemliteError, match="limit"):
        call()


@pytest.mark.parametrize("size", [1e-320, 1e200])
def test_a_mesh_beyond_the_range_of_floats(size):
    with pytest.raises(MeshError, match="other units"):
        Mesh([(0, 0), (size, 0), (0, size)], [(0, 1, 2)])
