import numpy as np
import pytest
import skfem
from skfem.models import laplace, mass, unit_load

from femlite import errornorm


def test_tour(run_demo):
    demo = run_demo("tour")
    mesh = skfem.MeshTri(demo.mesh.points.T.copy(), demo.mesh.cells.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    right = basis.boundary(lambda x: x[0] > 1.999)
    hole = basis.get_dofs(mesh.facets_satisfying(lambda x: (x[0] - 1) ** 2 + (x[1] - 0.5) ** 2 < 0.07, True))
    values = basis.zeros()
    values[hole] = 100
    matrix, load = laplace.assemble(basis) + 2 * mass.assemble(right), 40 * unit_load.assemble(right)
    values = skfem.solve(
        *skfem.condense(matrix, load, values, D=np.append(hole.all(), basis.get_dofs(lambda x: x[0] < 1e-9).all()))
    )

    assert demo.steady.vertex_values() == pytest.approx(values[basis.nodal_dofs[0]], abs=1e-9)
    assert errornorm(demo.steady, demo.T) < 1e-4
    assert demo.table.rates["L2"] == pytest.approx(3, abs=0.05)
    assert demo.table.rates["H1"] == pytest.approx(2, abs=0.05)
    assert len(demo.pictures) == 4
