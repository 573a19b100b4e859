import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from scipy.spatial import KDTree
from skfem.helpers import dot as sk_dot
from support import arguments, unstructured_square

from femlite import *

CASES = {
    "mass": (lambda u, v, x: u * v, lambda u, v, w: u * v),
    "stiffness": (lambda u, v, x: inner(grad(u), grad(v)), lambda u, v, w: sk_dot(u.grad, v.grad)),
    "advection": (lambda u, v, x: x[1] ** 2 * u.dx(0) * v, lambda u, v, w: w.x[1] ** 2 * u.grad[0] * v),
    "skew": (lambda u, v, x: (1 + x[0]) * u.dx(1) * v.dx(0), lambda u, v, w: (1 + w.x[0]) * u.grad[1] * v.grad[0]),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("measure", "kind"), [(dx, skfem.Basis), (ds, skfem.FacetBasis)])
@pytest.mark.parametrize(("degree", "element"), [(1, skfem.ElementTriP1), (2, skfem.ElementTriP2)])
def test_matrices_and_vectors_agree(case, measure, kind, degree, element):
    mesh = unstructured_square(5)
    V, u, v = arguments(mesh, "P", degree)
    x = SpatialCoordinate(mesh)
    basis = kind(skfem.MeshTri(mesh.points.T.copy(), mesh.cells.T.copy()), element(), intorder=8)
    order = KDTree(basis.doflocs.T).query(V.nodes)[1]
    ours, theirs = CASES[case]
    expected = skfem.BilinearForm(theirs).assemble(basis).toarray()[np.ix_(order, order)]
    assert_allclose(assemble(ours(u, v, x) * measure).toarray(), expected, atol=1e-13)
    expected = skfem.LinearForm(lambda v, w: w.x[0] ** 3 * v.grad[1]).assemble(basis)[order]
    assert_allclose(assemble(x[0] ** 3 * v.dx(1) * measure), expected, atol=1e-14)
