import io
import json
import os
from zipfile import ZipFile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import curved_quarter_disk, degree_for, uneven_interval, unstructured_square

from femlite import *
from femlite.mesh import topology
from femlite.spaces.families import FAMILIES


def random_function(V, name="u"):
    return Function(V, np.random.default_rng(0).standard_normal(V.dim), name=name)


def parts(mesh):
    return [(part.dim, part.name, part.number, part.members.tolist()) for part in mesh.parts]


def every_space(mesh, degree=3, vectors=3):
    degrees = {"P+B": 1} | dict.fromkeys(["RT", "BDM", "N1curl", "N2curl"], vectors)
    names = [name for name, family in FAMILIES.items() if not family.cells or mesh.reference_cell in family.cells]
    if not isinstance(mesh, UnitSquareMesh):  # the others are not dyadic
        names.remove("Wavelet")
    return [FunctionSpace(mesh, name, degrees.get(name) or degree_for(name, degree)) for name in names]


def rewritten(path, change):
    """The file with its header and its arrays changed, and with good checksums."""
    with ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["femlite.json"])
    change(header, members)
    with ZipFile(path, "w") as archive:
        for name, data in (members | {"femlite.json": json.dumps(header)}).items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize(
    "mesh",
    [GridMesh([1, 1.5, 3, 4]), GridMesh([1, 2, 4], [0, 0.3, 0.5, 1]), UnitSquareMesh(2, 4)],
    ids=["1D", "2D", "dyadic"],
)
def test_every_family_comes_back_bit_for_bit(tmp_path, mesh):
    functions = [random_function(V) for V in every_space(mesh)]
    for u, back in zip(functions, load(save(tmp_path / "new" / "all", *functions)), strict=True):
        assert repr(back) == repr(u) and back.values.tobytes() == u.values.tobytes()
        assert_array_equal(back.vertex_values(), u.vertex_values())


@pytest.mark.parametrize("build", [uneven_interval, unstructured_square, curved_quarter_disk])
def test_mesh_space_name_and_complex_values(tmp_path, build):
    mesh = build()
    mesh.mark_region('"Stahl"\n温度', lambda x: x[0] < 0.5)
    mesh.mark_point(np.int64(4), lambda x: (x == 0).all(axis=0))
    mesh.parts.add(mesh.dim - 1, [], "empty", 9)
    inner_space = MixedSpace(VectorFunctionSpace(mesh, "P", 2, dim=3), FunctionSpace(mesh, "DG", 0))
    W = MixedSpace(inner_space, FunctionSpace(mesh, "P", 5))
    w = Function(W, np.exp(1j * np.arange(W.dim)), name="ψ/\0")
    back = load(save(tmp_path / "w.fem", w))
    assert repr(back) == repr(w) and back.values.tobytes() == w.values.tobytes()
    for name in ("points", "cells", "midpoints"):
        assert_array_equal(getattr(back.space.mesh, name), getattr(mesh, name))
    assert parts(back.space.mesh) == parts(mesh)
    assert_array_equal(load(save(tmp_path / "part.fem", w.split()[1])).values, w.split()[1].values)


def test_the_file_does_not_depend_on_the_internal_numbering(tmp_path, monkeypatch):
    grid, mesh = UnitSquareMesh(4, 2), unstructured_square()
    x = np.random.default_rng(1).random((2, 30))
    elements = [FunctionSpace(mesh, family, 4) for family in ("P", "DG")]
    functions = [random_function(V) for V in every_space(grid, 4, vectors=1) + elements]  # higher ones are rounded
    path = save(tmp_path / "before.fem", *functions)
    monkeypatch.setattr(topology, "_curve_order", lambda points: np.random.default_rng(2).permutation(len(points)))
    loaded = load(path)
    assert not np.array_equal(loaded[0].values, functions[0].values)
    for u, back in zip(functions, loaded, strict=True):
        assert_allclose(back(*x), u(*x), atol=1e-12)
    assert save(tmp_path / "after.fem", *loaded).read_bytes() == path.read_bytes()


def test_values_are_stored_in_the_documented_order(tmp_path):
    mesh = Mesh([(0, 0), (2, 0), (0, 2), (2, 2)], [(2, 1, 3), (0, 1, 2)])
    u = interpolate(lambda x: 10 * x[0] + x[1], FunctionSpace(mesh, "P", 2))
    with np.load(save(tmp_path / "u.fem", u)) as file:
        assert_allclose(file["item0"], [2, 11, 12, 20, 21, 22, 0, 10, 1], atol=1e-14)


def test_functions_of_one_mesh_meet_in_one_form_again(tmp_path):
    mesh = unstructured_square()
    u, p = (interpolate(lambda x, i=i: x[i], FunctionSpace(mesh, "P", i + 1)) for i in (0, 1))
    together = load(save(tmp_path / "both.fem", u, p))
    apart = load(save(tmp_path / "u.fem", u)), load(save(tmp_path / "p.fem", p))
    for first, second in (together, apart, (u, load(tmp_path / "p.fem", mesh=mesh))):
        assert assemble(first * second * dx) == pytest.approx(1 / 4)
    apart[0].space.mesh.mark_region("later", lambda x: x[0] < 0.5)
    assert parts(load(tmp_path / "u.fem").space.mesh) == parts(mesh)
    with pytest.raises(MeshError, match="other points or cells"):
        load(tmp_path / "u.fem", mesh=unstructured_square(seed=1))


def test_a_restarted_run_equals_an_unbroken_one(tmp_path):
    def run(u, t, until):
        v = TestFunction(u.space)
        F = Dt(u) * v * dx + inner(grad(u), grad(v)) * dx - sin(t) * v * dx
        return TimeIntegrator(F, u, bcs=DirichletBC(u.space, t, "left"), dt=0.125).run(until=until)

    u, t = Function(FunctionSpace(unstructured_square(), "P", 2)), Time()
    unbroken = run(u.copy(), Time(), 1)
    path = save(tmp_path / "half.fem", run(u, t, 0.5), t)
    assert_allclose(run(*load(path), 1).values, unbroken.values, rtol=1e-13)


def test_times_constants_and_meshes(tmp_path):
    t, c, mesh = load(save(tmp_path / "x.fem", Time(0.1), Constant([[1, 2j]], "c"), UnitIntervalMesh(3)))
    assert (type(t), float(t), c.name, c.value.tolist(), len(mesh.cells)) == (Time, 0.1, "c", [[1, 2j]], 3)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    u = random_function(FunctionSpace(UnitIntervalMesh(3), "P", 1))
    path = save(tmp_path / "u.fem", u)
    before, broken = path.read_bytes(), u.copy()
    broken.values[0] = np.nan
    for things, message in [((broken,), "NaN"), ((2 * u,), "interpolate or project"), ((), "nothing to save")]:
        with pytest.raises(FemliteError, match=message):
            save(path, *things)
    with pytest.raises(FemliteError, match="For ParaView"):
        save(tmp_path / "u.vtu", u)
    with pytest.raises(FemliteError, match="a folder"):
        save(tmp_path, u)

    def full(file):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"u\.fem: No space left") as caught:
        save(path, Function(u.space))
    assert isinstance(caught.value, FemliteError)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_a_damaged_file_is_refused_or_gives_the_same_function(tmp_path):
    u = random_function(FunctionSpace(UnitSquareMesh(1, 1), "P", 2))
    path = save(tmp_path / "u.fem", u)
    good, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in range(0, len(good), 13):
        flipped = good[:place] + bytes([good[place] ^ 1 << rng.integers(8)]) + good[place + 1 :]
        for data in (good[:place], flipped):
            path.write_bytes(data)
            try:
                back = load(path)
            except FemliteError as error:
                assert "damaged" in str(error) and "u.fem" in str(error)
                refused += 1
            else:
                assert back.values.tobytes() == u.values.tobytes() and parts(back.space.mesh) == parts(u.space.mesh)
    assert refused > len(good) / 13


def as_npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, _: header.update(version=4), "later femlite: it has version 4"),
        (
            lambda header, _: header["items"][0]["space"].update(family="Bell"),
            "later femlite: it uses the family 'Bell'",
        ),
        (lambda header, _: header["items"][0]["space"].update(degree=2), "4 values for 9 unknowns"),
        (lambda header, _: header["items"][0]["space"].update(degree=10**6), "damaged"),
        (lambda _, members: members.pop("mesh0/cells.npy"), "damaged"),
        (lambda _, members: members.update({"item0.npy": as_npy(np.array([{}] * 4))}), "wrong kind of numbers"),
        (lambda _, members: members.update({"item0.npy": members["item0.npy"][:-8]}), "size that it claims"),
    ],
)
def test_files_that_cannot_be_understood(tmp_path, change, message):
    path = save(tmp_path / "u.fem", Function(FunctionSpace(UnitSquareMesh(1, 1), "P", 1)))
    with pytest.raises(FemliteError, match=message):
        load(rewritten(path, change))


def test_other_files(tmp_path):
    with pytest.raises(FemliteError, match="read_mesh"):
        load(write(tmp_path / "mesh.msh", UnitSquareMesh(1, 1)))
    with pytest.raises(FileNotFoundError, match="no file"):
        load(tmp_path / "missing.fem")
    with pytest.raises(FemliteError, match="folder"):
        load(tmp_path)
