"""Meshes from memory, tags from further files, and the choice of a reader."""

import gzip
import tracemalloc
import zlib
from base64 import b64encode
from types import SimpleNamespace

import h5py
import meshio
import numpy as np
import pytest
from mesh_samples import ENTITIES, GMSH, NAMES, NUMBERED, POINTS, gmsh, put, size
from pytest import approx

from femlite import *

LINES, TRIANGLES = np.array([(5, 0), (0, 1), (1, 2), (1, 4)]), np.array([(0, 1, 4), (0, 4, 5), (1, 2, 3), (1, 4, 3)])
BLOCKS = [("line", LINES), ("triangle", TRIANGLES)]


def check(mesh, parts):
    assert (len(mesh.cells), size(mesh), size(mesh, "ds")) == approx((4, 2, 6))
    assert {key: size(mesh, *key) for key in parts} == approx(parts)


def test_tags_names_and_sets_of_a_meshio_mesh():
    source = meshio.Mesh(
        POINTS,
        BLOCKS,
        cell_data={"gmsh:physical": [[1, -2, 2, 3], [1, 1, 2, 2]], "gmsh:geometrical": [[7] * 4] * 2},
        field_data={"steel": np.array([1, 2]), "left": np.array([1, 1]), "time": np.array([0.5])},
        cell_sets={"both": [np.array([0], np.uint64), np.arange(4) > 1], "steel": [None, [0, 1]]},
        point_sets={"top": [3, 4, 5]},
    )
    mesh = read_mesh(source=source)
    named = {("dx", "steel"): 0.5, ("ds", "left"): 1, ("ds", "both"): 1, ("dx", "both"): 1.5, ("ds", "top"): 2}
    check(mesh, NUMBERED | named)
    assert [str(part) for part in mesh.parts].count("'steel' (1)") == 1
    source.point_sets["off"] = [6]
    with pytest.warns(FemliteWarning, match="'off' holds no corner"):
        read_mesh(source)
    source.cell_sets["far"] = [None, [4]]
    with pytest.raises(MeshError, match="'far' must hold indices into its block, from 0 to 3"):
        read_mesh(source)


def test_to_meshio_and_back(tmp_path):
    check(read_mesh(to_meshio(read_mesh(put(tmp_path, {"m.msh": gmsh("4.1")})))), GMSH)


def test_a_live_gmsh_model():
    """The calls of gmsh's API, answered from the sample."""
    entities = {(entity[0], tag): entity for tag, entity in enumerate(ENTITIES, 1)}

    def elements(dim, tag):
        _, code, cells, _ = entities[dim, tag]
        return [code], [10 * tag + np.arange(len(cells), dtype=np.uint64)], [np.ravel(cells).astype(np.uint64)]

    model = SimpleNamespace(
        mesh=SimpleNamespace(getNodes=lambda: (np.arange(1, 8), POINTS.ravel(), []), getElements=elements),
        getEntities=lambda: list(entities),
        getParent=lambda *_: (-1, -1),
        getPhysicalGroups=lambda: list(NAMES),
        getPhysicalName=lambda *key: NAMES[key],
        getPhysicalGroupsForEntity=lambda *key: entities[key][3],
    )
    check(read_mesh(model), GMSH)


def test_scale_home_and_keywords(tmp_path, monkeypatch):
    put(tmp_path, {"m.msh": gmsh("4.1")})
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    assert size(read_mesh(path="~/m.msh", scale=1e-3), "ds", "bottom") == approx(2e-3)
    for options in [{"scale": 0}, {"scale": np.nan}, {"scale": "mm"}, {"tags": 1e-3}, {"tags": [1]}, {"source": "m"}]:
        with pytest.raises(FemliteError):
            read_mesh("~/m.msh", **options)
    disk = DiskMesh((0, 0), 1, 0.5)
    assert size(read_mesh(write(tmp_path / "disk.msh", disk), scale=3)) == approx(9 * size(disk))


@pytest.mark.parametrize("suffix", ["xdmf", "vtu"])
def test_tags_from_files_with_other_numbers_and_fewer_digits(suffix, tmp_path):
    points = POINTS + np.array([0.1, 0.3, 0])
    files = [tmp_path / f"{name}.{suffix}" for name in ("mesh", "edges", "cells")]
    meshio.write(files[0], meshio.Mesh(points, BLOCKS[1:]))
    other = points[::-1].astype(np.float32)
    meshio.write(files[1], meshio.Mesh(other, [("line", 6 - LINES)], cell_data={"f": [[1.0, 2, 2, 3]]}))
    meshio.write(files[2], meshio.Mesh(other, [("triangle", 6 - TRIANGLES[::-1])], cell_data={"f": [[2, 2, 1, 1]]}))
    check(read_mesh(files[0], files[1:]), NUMBERED)
    check(read_mesh(files[2], str(files[1])), NUMBERED)
    check(read_mesh(files[2], [files[2], files[1], files[1]]), NUMBERED)
    with pytest.raises(MeshError, match=rf"mesh\.{suffix}: The file holds no tags"):
        read_mesh(files[2], files[0])
    with pytest.raises(MeshError, match=rf"tags in .*edges\.{suffix}.*another mesh"):
        read_mesh(meshio.Mesh(POINTS, BLOCKS), files[1])
    with pytest.warns(FemliteWarning, match="tag 1 .* in use already"):
        check(read_mesh(meshio.Mesh(points, BLOCKS[1:], cell_data={"f": [[1] * 4]}), files[2]), {("dx", 1): 0.5})


def test_several_arrays_that_could_be_tags():
    def read(**arrays):
        return read_mesh(meshio.Mesh(POINTS, BLOCKS[1:], cell_data={name: [a] for name, a in arrays.items()}))

    check(read(f=[1.0, 1, 2, 2], zero=[0.0] * 4, T=[0.5, 1, 2, 3]), {("dx", 2): 1.5})
    check(read(steel=[1.0, 1, 0, 0], air=[0.0, 0, 1, 1]), {("dx", "steel"): 0.5, ("dx", "air"): 1.5})
    check(read(index=[0, 1, 2, 3], level=[3, 4, 4, 4], CellMarker=[1, 1, 2, 2]), {("dx", 2): 1.5})
    with pytest.warns(FemliteWarning, match="'a', 'b' could number the parts"):
        assert not list(read(a=[1, 1, 2, 2], b=[1, 2, 3, 3]).parts)


@pytest.mark.parametrize(("noise", "flat"), [(1e-7, True), (1e-4, False)])
def test_z_may_have_the_noise_of_single_precision(noise, flat):
    source = meshio.Mesh(POINTS + np.outer(np.arange(7) % 2, [0, 0, noise]), BLOCKS)
    if flat:
        check(read_mesh(source), {})
    else:
        assert read_mesh(source).is_surface


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("m.msh", "4 2 4\n0 0 1\n", "FreeFEM"),
        ("m.msh", "MESH dimension 2 ElemType Triangle Nnode 3\n", "GiD"),
        ("m.unv", "    -1\n  2411\n", "I-DEAS"),
        ("m.step", "ISO-10303-21;\n", "CAD model"),
        ("m.vtu", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("m.msh", "<!DOCTYPE html><html>", "web page"),
        ("m.xml", "<febio_spec/>", "<febio_spec>"),
        ("m.vti", "<VTKFile><ImageData/></VTKFile>", "structured grid"),
        ("m.plt", "#!TDV112\0", "Tecplot's binary"),
        ("m.e", "CDF\5\0\0", "CDF-5"),
        ("m.g", "Point(1)", "not an Exodus"),
        ("m.vtk", "POINTS 3 float", "not a VTK file"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, data, message, tmp_path):
    with pytest.raises(MeshError, match=message) as caught:
        read_mesh(put(tmp_path, {name: data}))
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(
    "name",
    ["m.stl", "m.wkt", "m.mdpa", "m.post", "m.dato", "m.ugrid", "m.lb8.ugrid", "m.h5m", "m.tec", "m.avs", "m.xml"],
)
def test_the_formats_of_meshio(name, tmp_path, capfd):
    meshio.write(tmp_path / name, meshio.Mesh(POINTS[:6], BLOCKS[1:]))
    capfd.readouterr()
    check(read_mesh(tmp_path / name), {})
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "file_format"), [("m.inp", "avsucd"), ("m.dat", "permas"), ("m.txt", "gmsh")])
def test_the_content_decides_where_the_suffix_misleads(name, file_format, tmp_path):
    meshio.write(tmp_path / name, meshio.Mesh(POINTS, BLOCKS[1:]), file_format)
    check(read_mesh(tmp_path / name), {})


def test_compressed_data_are_capped(tmp_path, monkeypatch):
    monkeypatch.setattr("femlite.io.reading.files._ALLOWANCE", 2**16)
    zeros = bytes(2**24)
    packed = zlib.compress(zeros)

    def vtu(claimed):
        header = b64encode(np.array([1, claimed, 0, len(packed)], "<u4").tobytes()) + b64encode(packed)
        return f"""<VTKFile compressor="vtkZLibDataCompressor"><UnstructuredGrid><Piece NumberOfCells="1"><Cells>
        <DataArray type="Int64" Name="offsets" format="binary">{header.decode()}</DataArray>
        </Cells></Piece></UnstructuredGrid></VTKFile>"""

    with h5py.File(tmp_path / "m.med", "w") as file:
        file.create_dataset("ENS_MAA/m/NOE/COO", data=np.zeros(2**21), compression="gzip")
    put(tmp_path, {"m.msh.gz": gzip.compress(zeros), "m.vtu": vtu(2**24), "lying.vtu": vtu(8)})
    tracemalloc.start()
    try:
        for name in ("m.msh.gz", "m.vtu", "m.med", "lying.vtu"):
            with pytest.raises(MeshError, match=r"unpacks to more than|does not unpack to the size"):
                read_mesh(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()
