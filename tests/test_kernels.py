"""The fast paths for indices and sparse matrices agree with numpy and scipy, with private kernels or without."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, eye_array

from femlite import DiskMesh, FunctionSpace, Mesh, PolygonMesh, UnitSquareMesh, csr, indexing
from femlite.solvers.sweeps import Sweeps
from femlite.spaces.simplex import known_patterns
from femlite.spaces.simplex.pattern import pattern_of


@pytest.fixture(params=["private kernels", "public functions"])
def rng(request, monkeypatch):
    """Also makes small arrays take the paths of large ones."""
    monkeypatch.setattr(csr, "_MANY", 10)
    for module in (csr, indexing):
        monkeypatch.setattr(module, "BLOCK", 100)
    if request.param == "public functions":
        monkeypatch.setattr(indexing, "csc_matvec", None)
        monkeypatch.setattr(csr, "csr_matvec", None)
        monkeypatch.setattr(csr, "csr_matmat", None)
    return np.random.default_rng(0)


def small_integers(rng, shape):
    """Their sums often cancel, and some rows are empty."""
    dense = rng.integers(-1, 2, shape) * (rng.random(shape) < 0.3) * (rng.random((shape[0], 1)) < 0.9)
    return dense.astype(float)


def test_sorting_gathering_and_adding(rng):
    rows, columns = table = rng.integers(0, 70, (2, 3000))
    values, sums = rng.random(3000), np.zeros(70)
    indexing.add_at(sums, rows, values)
    assert np.array_equal(sums, np.bincount(rows, values))
    indexing.add_at(pairs := np.zeros((70, 2)), rows, np.outer(values, [1, 2]))
    assert np.array_equal(pairs, np.outer(sums, [1, 2]))
    assert np.array_equal(indexing.gather(table, rows), table[:, rows])
    assert np.array_equal(indexing.lexical_order([rows, columns], [70, 70]), np.lexsort([columns, rows]))
    _, *expected = np.unique(70 * rows + columns, return_index=True, return_inverse=True)
    assert all(map(np.array_equal, indexing.distinct([rows, columns], [70, 70]), expected))


def test_products(rng):
    left, right, vector = small_integers(rng, (90, 70)), small_integers(rng, (70, 50)), rng.integers(9, size=70) * 1.0
    assert np.array_equal(csr.times(csr_array(left), vector), left @ vector)
    assert np.array_equal(csr.times(csr_array(left), right), left @ right)
    product = csr.product(csr_array(left), csr_array(right))
    assert np.array_equal(product.toarray(), left @ right)
    assert product.nnz == np.count_nonzero(left @ right)


def test_submatrix_drops_stored_zeros(rng):
    matrix = csr_array(small_integers(rng, (90, 70)))
    matrix.data[::7] = 0
    rows, columns = (np.flatnonzero(rng.random(size) < 0.7) for size in matrix.shape)
    part, expected = csr.submatrix(matrix, rows, columns), matrix.toarray()[np.ix_(rows, columns)]
    assert np.array_equal(part.toarray(), expected)
    assert part.nnz == np.count_nonzero(expected)


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_sweeps_solve_with_the_triangles(rng, factor):
    dense = factor * small_integers(rng, (80, 80)) + np.diag(20 + rng.random(80))
    matrix = csr_array(dense) @ eye_array(80, format="csr")  # with unsorted rows
    b, diagonal = factor * rng.random(80), dense.diagonal()
    sweeps = Sweeps(matrix, diagonal)
    x = sweeps.forward(b / diagonal)
    assert x == pytest.approx(solve_triangular(dense, b, lower=True), abs=1e-15)
    assert diagonal * sweeps.residual(x) == pytest.approx(b - dense @ x, abs=1e-14)
    expected = x + solve_triangular(dense, b - dense @ x)
    assert sweeps.backward(b / diagonal, x) == pytest.approx(expected, abs=1e-15)


def test_a_kernel_that_copies_its_operand_is_not_used_in_place(monkeypatch):
    kernel = csr.csr_matvec
    monkeypatch.setattr(csr, "csr_matvec", lambda *args: kernel(*args[:5], args[5].copy(), args[6]))
    assert csr.substitute(eye_array(4, k=-1, format="csr"), np.ones(4)).tolist() == [1, 2, 3, 4]


MESHES = {
    "one cell": lambda: Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)]),
    "bow tie": lambda: Mesh([(0, 0), (1, 0), (1, 1), (-1, 0), (-1, -1)], [(0, 1, 2), (0, 3, 4)]),
    "grid": lambda: UnitSquareMesh(7, 5),
    "disk": lambda: DiskMesh((0, 0), 1, 0.2),
    "polygon": lambda: PolygonMesh([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)], h=0.2),
}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("mesh", MESHES)
def test_patterns_from_the_topology_equal_those_from_a_search(mesh, degree, monkeypatch):
    monkeypatch.setattr(known_patterns, "BLOCK", 100)
    basis = FunctionSpace(MESHES[mesh](), "P", degree).bases[0]
    searched = pattern_of(basis.unknowns, basis.unknowns, (basis.size, basis.size))
    assert all(map(np.array_equal, basis.pattern(basis), searched))
