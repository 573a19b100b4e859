"""The reference cells, their quadrature and their polynomials."""

from itertools import product
from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from femlite.reference.cells import CELLS, INTERVAL, TETRAHEDRON, TRIANGLE
from femlite.reference.coordinates import determinant
from femlite.reference.lagrange import lagrange


@pytest.mark.parametrize("cell", CELLS.values())
@pytest.mark.parametrize("degree", range(14))
def test_quadrature_is_exact_to_its_degree(cell, degree):
    points, weights = cell.rule(degree)
    for powers in product(range(degree + 1), repeat=cell.dim):
        parts = cell.split(np.array(powers))
        if all(part.sum() == degree for part in parts):
            exact = np.prod([float(factorial(k)) for k in powers])
            exact /= np.prod([float(factorial(degree + len(part))) for part in parts])
            assert weights @ np.prod(points.T**powers, axis=1) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize(("cell", "degree"), [(INTERVAL, 12), (TRIANGLE, 9), (TETRAHEDRON, 4)])
def test_elements_are_nodal_in_any_dimension(cell, degree):
    element = lagrange(cell, degree)
    assert element.size == factorial(degree + cell.dim) // factorial(degree) // factorial(cell.dim)
    assert_allclose(element.tabulate(element.points), np.eye(element.size), atol=1e-11)


@pytest.mark.parametrize("cell", CELLS.values())
def test_facets_and_normals_obey_the_divergence_theorem(cell):
    """∫ x_i n_j ds is the volume if i = j, and else zero."""
    rules = [cell.facet_shape(k).rule(1) for k in range(len(cell.facets))]
    total = sum(np.outer(cell.on_facet(k, x) @ weights, cell.normals[k]) for k, (x, weights) in enumerate(rules))
    assert_allclose(total, cell.volume * np.eye(cell.dim), atol=1e-15)


@pytest.mark.parametrize("cell", [INTERVAL, TRIANGLE])
def test_the_cells_of_a_lattice_fill_the_cell(cell):
    corners = cell.lattice_cells(5).swapaxes(1, 2)
    assert determinant(corners[:, 1:] - corners[:, :1]).tolist() == [1] * 5**cell.dim
    assert {tuple(x) for x in corners.reshape(cell.dim, -1).T} == {tuple(x) for x in cell.lattice(5).T}
