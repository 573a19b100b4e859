"""Restarts on every shape of cell, and of the elements whose unknowns are moments or slopes."""

from itertools import product
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from shapes import EVERY, scrambled
from written import header, random, turned

from femlite import *

FOLDER = Path(__file__).parent / "version_3"
VECTORS = [(family, degree) for family in ("RT", "BDM", "N1curl", "N2curl") for degree in (1, 2, 3)]
SIMPLICES = {"triangle": [*VECTORS, ("Morley", 2), ("P+B", 1)], "triangle surface": VECTORS[1::3]}
SIMPLICES |= {"tetrahedron": [*VECTORS[::3], *VECTORS[1::3], ("P+B", 1)], "interval": [("Hermite", 3)]}


def field(x):
    return 1 + sum(2**axis * row for axis, row in enumerate(x))


def simplices(kind):
    if kind == "interval":
        return Mesh([0.5, 0, 1, 0.2], [(1, 3), (2, 0), (0, 3)])
    return scrambled(kind, 2)


def samples(u):
    """Values at a point in each cell."""
    mesh = u.space.mesh
    shares = np.arange(1.0, mesh.cells.shape[1] + 1)
    return np.array([u(*x) for x in shares @ mesh.points[mesh.cells] / shares.sum()])


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("kind", EVERY)
def test_everything_comes_back_bit_for_bit(tmp_path, kind, curved):
    mesh = scrambled(kind, 2, curved)
    mesh.mark_region("core", np.arange(3))
    mesh.mark_boundary("skin", lambda x: x[1] > -1)
    w = random(
        MixedSpace(VectorFunctionSpace(mesh, "P", 3), FunctionSpace(mesh, "DG", 2), FunctionSpace(mesh, "DG", 0))
    )
    loaded = load(path := save(tmp_path / "w.fem", w))
    again = loaded.space.mesh
    assert_array_equal(loaded.values, w.values)
    assert (repr(again), header(path)["version"]) == (repr(mesh), 3)
    for name in ("points", "cells", "midpoints"):
        assert_array_equal(getattr(again, name), getattr(mesh, name))
    for ours, theirs in zip(mesh.parts, again.parts, strict=True):
        assert_array_equal(ours.members, theirs.members)
    if mesh.is_surface:
        assert_array_equal(again.orientation, mesh.orientation)
    assert load(path, mesh=mesh).space == w.space


def documented_nodes(mesh, family):
    """Those of degree 3, by the rule of docs/files.md."""
    t, found = np.array([0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1]), {}
    factors = {(2, 3): "0 1 2", (2, 4): "00 10 11 01", (3, 4): "0 1 2 3", (3, 6): "00 10 20 01 11 21"}
    factors[3, 8] = "000 100 110 010 001 101 111 011"
    for number, row in enumerate(mesh.cells.tolist()):
        row = list(dict.fromkeys(row))
        corners = np.array([list(map(int, word)) for word in factors[mesh.dim, len(row)].split()]).T
        indices = [[np.array(i) for i in product(range(4), repeat=own.max() + 1) if sum(i) == 3] for own in corners]
        nodes = {}
        for choice in product(*indices):
            shares = [t[i] + (i > 0) * (1 - t[i].sum()) / np.count_nonzero(i) for i in choice]
            label, weights = (np.prod([s[own] for s, own in zip(x, corners, strict=True)], 0) for x in (choice, shares))
            nodes[tuple(label)] = weights @ mesh.points[row]
        for _, x in sorted(nodes.items(), key=lambda item: item[0], reverse=True):
            found.setdefault((number * (family == "DG"), *x.round(8)), x)
    return np.array(list(found.values()))


@pytest.mark.parametrize("kind", EVERY)
def test_the_order_of_the_unknowns_is_the_documented_one(tmp_path, kind):
    mesh = turned(scrambled(kind, 2))
    functions = [interpolate(field, FunctionSpace(mesh, family, 3)) for family in ("P", "DG")]
    with np.load(save(tmp_path / "u.fem", *functions)) as file:
        assert_allclose(file["item0"], field(documented_nodes(mesh, "P").T), atol=1e-13)
        assert_allclose(file["item1"], field(documented_nodes(mesh, "DG").T), atol=1e-13)


@pytest.mark.parametrize("kind", SIMPLICES)
def test_moments_and_slopes_come_back_bit_for_bit(tmp_path, kind):
    mesh = simplices(kind)
    functions = [random(FunctionSpace(mesh, *space)) for space in SIMPLICES[kind]]
    functions.append(random(MixedSpace(FunctionSpace(mesh, "DG", 1), functions[-1].space, functions[0].space)))
    for u, loaded in zip(functions, load(save(tmp_path / "u.fem", *functions)), strict=True):
        assert repr(loaded.space) == repr(u.space)
        assert_array_equal(loaded.values, u.values)


@pytest.mark.parametrize("kind", ["triangle", "tetrahedron", "triangle surface"])
def test_moments_and_slopes_do_not_depend_on_the_inner_numbering(tmp_path, kind):
    mesh = turned(scrambled(kind, 1 if kind == "tetrahedron" else 3))
    functions = [random(FunctionSpace(mesh, *space)) for space in SIMPLICES[kind]]
    loaded = load(save(tmp_path / "u.fem", *functions))
    with np.load(tmp_path / "u.fem") as first, np.load(save(tmp_path / "again.fem", *loaded)) as second:
        for index, (u, again) in enumerate(zip(functions, loaded, strict=True)):
            assert_allclose(samples(again), samples(u), atol=1e-9)
            assert_allclose(first[f"item{index}"], second[f"item{index}"], atol=1e-11)


def test_the_lowest_edge_element_stores_integrals_from_the_lower_point_to_the_higher(tmp_path):
    mesh = turned(scrambled("triangle", 2))
    u = interpolate(as_vector([1, 3]), FunctionSpace(mesh, "N1curl", 1))
    edges = dict.fromkeys((row[a], row[b]) for row in np.sort(mesh.cells).tolist() for a, b in [(0, 1), (0, 2), (1, 2)])
    with np.load(save(tmp_path / "u.fem", u)) as file:
        assert_allclose(file["item0"], [(mesh.points[b] - mesh.points[a]) @ [1, 3] for a, b in edges], atol=1e-13)


@pytest.mark.parametrize(("kind", "family"), [("prism+hexahedron", "P"), ("tetrahedron", "N1curl")])
def test_a_multistep_run_goes_on_as_if_unbroken(tmp_path, kind, family):
    def advance(u, t, until):
        v = TestFunction(u.space)
        F = inner(Dt(u), v) * dx + (1 + t) * inner(u, v) * dx
        TimeIntegrator(F, u, dt=0.1, scheme=schemes.BDF2()).run(until=until)

    V = FunctionSpace(turned(scrambled(kind, 1 if family == "N1curl" else 2)), family, 2)
    (u, t), whole = (random(V), Time()), random(V)
    advance(whole, Time(), 0.6)
    advance(u, t, 0.3)
    u, t = load(save(tmp_path / "u.fem", u, t))
    advance(u, t, 0.6)
    assert_allclose(samples(u), samples(whole), atol=1e-9)


def test_a_shape_of_a_later_release_is_named(tmp_path):
    path = save(tmp_path / "old.fem", scrambled("hexahedron", 1))
    with ZipFile(path) as old, ZipFile(tmp_path / "new.fem", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"hexahedron"', b'"pyramid"'))
    with pytest.raises(FemliteError, match=r"later femlite.*'pyramid'"):
        load(tmp_path / "new.fem")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("quadrilaterals", "4 curved triangles, 2 curved quadrilaterals and"),
        ("prisms_hexahedra", "8 prisms, 4 hexahedra and"),
        ("tetrahedra_prisms", "24 tetrahedra, 8 prisms and"),
        ("hexahedron", "1 curved hexahedra and"),
        ("surface", "4 curved quadrilaterals in space and"),
    ],
)
def test_stored_files_of_every_shape_open_whole(name, cells):
    """Every release must read these files. Never write them anew."""
    *scalars, tensor, number = load(FOLDER / f"{name}.fem")
    mesh = number.space.mesh
    assert cells in repr(mesh) and [part.name for part in mesh.parts] == ["wall", "first"]
    assert [u.space.family for u in scalars] == ["P", "DG", "Quadrature", "P", "P", "DG"]
    for u in scalars:
        assert_allclose(u.values, field(u.space.nodes.T), rtol=1e-13)
    assert scalars[3].space.dim < 28 and not scalars[4].space.nodes[:, 1].any()
    assert_allclose(tensor.vertex_values().T, np.multiply.outer([[1, 2], [2, 3]], field(mesh.points.T)))
    assert float(number) == 7
    assert assemble(1 * ds("wall", domain=mesh)) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("name", ["moments_2d", "moments_3d", "hermite"])
def test_stored_moments_and_slopes_give_their_polynomials(name):
    """The same holds for these."""
    functions = load(FOLDER / f"{name}.fem")
    for u in functions if isinstance(functions, tuple) else [functions]:
        mesh, degree = u.space.mesh, u.space.degree - (u.space.family in ("RT", "N1curl"))
        shares = np.arange(1.0, mesh.dim + 2)
        x = (shares @ mesh.points[mesh.cells] / shares.sum()).T
        vector = (1 + x + 2 * np.roll(x, -1, axis=0)).T ** degree * shares[:-1]
        assert_allclose(samples(u), vector if u.shape else field(x) ** degree, rtol=1e-10)
