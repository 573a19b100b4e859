"""What cannot be read is refused with the file, the cause and the way out; what is doubtful gets a warning."""

import random
import re
import tracemalloc
import warnings

import h5py
import numpy as np
import pytest
from mesh_samples import ABAQUS, ENTITIES, MEDIT, NASTRAN, POINTS, SAMPLES, SU2, VTK, XDMF, gmsh, put, size

from femlite import *


def with_cells(dim, code, *cells):
    return gmsh("4.1", entities=[*ENTITIES, (dim, code, cells, [])])


REFUSED = {
    "of the file.*overlaps a neighbour": {
        "m.msh": with_cells(2, 3, (1, 2, 5, 6)),
        "m.bdf": NASTRAN.replace("CROD,6,2,1,2", "CQUAD4,6,2,1,2,5,6"),
        "m.mesh": MEDIT.replace("End", "Quadrilaterals 1 1 2 5 6 0 End"),
        "m.su2": SU2.replace("5 1 2 3", "9 1 2 3 4"),
    },
    "not have 4 nodes": {
        "m.inp": ABAQUS.replace("DC2D3", "CPS4R"),
        "m.xdmf": XDMF.replace('"Triangle"', '"Quadrilateral"'),
    },
    "pyramids.*Recombine": {
        "m.msh": with_cells(3, 7, (1, 2, 5, 6, 7)),
        "m.inp": ABAQUS.replace("DC2D3", "C3D5"),
        "m.vtk": VTK.replace("69 5 1", "69 14 1"),
        "m.bdf": NASTRAN.replace("CROD,6,2,1,2", "CPYRAM,6,2,1,2,5,6,7"),
        "m.mesh": MEDIT.replace("End", "Pyramids 1 1 2 5 6 7 0 End"),
        "m.su2": SU2.replace("5 1 2 3", "14 1 2 3 4 5"),
        "m.xdmf": XDMF.replace('"Triangle"', '"Pyramid"'),
    },
    "order 3 or more.*order 1 or 2": {f"{code}.msh": with_cells(2, code, (1,) * 10) for code in (21, 36, 90, 92)},
    "without its surface.*Physical Surface": {
        "m.msh": gmsh("2.2", entities=ENTITIES[:5]),
        "straight.msh": gmsh("4.1", entities=[*ENTITIES[2:4], (2, 2, [], [])]),
        "m.bdf": re.sub("CTRIA", "$", NASTRAN),
    },
    "zero area.*Remove": {"m.msh": with_cells(2, 2, (1, 2, 3))},
    r"Node 4 is at \(nan.*repair": {
        "m.msh": gmsh("2.2", "<", points=np.where(np.arange(7)[:, None] == 3, np.nan, POINTS)),
        "m.mesh": MEDIT.replace("2.0 1.0", "NaN 1.0"),
    },
    "node -?[08], which is not defined": {
        "m.msh": with_cells(2, 2, (1, 2, 8)),
        "m.mesh": MEDIT.replace("2 3 4 2", "2 0 4 2"),
        "m.su2": SU2.replace("5 1 2 3", "5 1 2 8"),
    },
    "Two nodes have the number 6": {"m.bdf": NASTRAN.replace("GRID,7", "GRID,6")},
    "'0,5' stands where a number": {"m.su2": SU2.replace("0.5", "0,5")},
    "coordinate system 7": {"m.bdf": NASTRAN.replace("CORD2C ", "CORD1C ")},
    "out of line": {"m.bdf": NASTRAN.replace("CTRIA3,3,2,2,3,4", "CTRIA3 3 2 2 3 4")},
    "generates": {"m.inp": ABAQUS + "*Elgen\n1, 2\n"},
    "includes itself": {"m.inp": "*Include, input=m.inp\n"},
    "last line has no end": {
        "m.inp": "*Node\n1,0,0\n2,1,0\n3,0,1\n4,1,1\n*Element, type=CPS3\n1,1,2,3",
        "m.mesh": MEDIT[: MEDIT.index("Triangles")] + "Triangles 2 1 3 6 1 1 4 5 1",
    },
    "is empty": {f"m.{suffix}": text for suffix, text in [("msh", ""), ("node", ""), ("med", ""), ("vtu", " \n")]},
    "MFEM": {"m.mesh": "MFEM mesh v1.0\n"},
    "not a gmsh file": {"m.msh": "4 2 4\n0 0 1\n"},
    "version 3": {"m.msh": gmsh("3")},
    "Run gmsh -2": {"m.geo": "Point(1) = {0, 0, 0};\n"},
    r"'\.txt' names no mesh format.*\.xdmf": {"m.txt": "1 2 3\n"},
}


@pytest.mark.parametrize(
    ("message", "name", "data"),
    [pytest.param(text, *file, id=f"{text} {file[0]}") for text, files in REFUSED.items() for file in files.items()],
)
def test_refused(message, name, data, tmp_path):
    with pytest.raises(MeshError, match=f"{name}: .*{message}"):
        read_mesh(put(tmp_path, {name: data}))


def test_paths_that_are_no_files(tmp_path):
    for path, builtin in [(tmp_path / "none.msh", FileNotFoundError), (tmp_path, OSError), (3, TypeError)]:
        with pytest.raises(builtin) as caught:
            read_mesh(path)
        assert isinstance(caught.value, FemliteError)


def test_names_without_tags(tmp_path):
    with pytest.warns(FemliteWarning, match="Save all"):
        mesh = read_mesh(put(tmp_path, {"m.msh": gmsh("2.2", entities=[(*entity[:3], []) for entity in ENTITIES])}))
    with pytest.raises(MeshError, match="'steel' is empty"):
        size(mesh, "dx", "steel")


def test_a_whole_file_without_its_last_line_end(tmp_path):
    with pytest.warns(FemliteWarning, match="add a line end"):
        assert size(read_mesh(put(tmp_path, {"m.su2": SU2.rstrip()})), "dS", 3) == pytest.approx(1)


def test_a_curve_off_the_mesh_is_left_out(tmp_path):
    with pytest.warns(FemliteWarning, match="2 of the 4 edges in the group 'bottom'"):
        mesh = read_mesh(
            put(tmp_path, {"m.msh": gmsh("4.1", entities=sorted([*ENTITIES, (1, 1, [(1, 7), (1, 4)], [2])]))})
        )
    assert size(mesh, "ds", "bottom") == pytest.approx(2)


@pytest.mark.parametrize(
    ("corners", "touches"),
    [
        ([(2, 0), (2, 1), (3, 0)], True),
        ([(2, 0.2), (2, 0.7), (3, 0)], True),
        ([(1, 0.2), (1.2, 0.2), (1, 0.4)], True),
        ([(2.01, 0), (2.01, 1), (3, 0)], False),
    ],
    ids=["equal nodes", "hanging nodes", "on top", "apart"],
)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_pieces_that_are_not_joined(corners, touches, scale, tmp_path):
    points = scale * np.vstack([POINTS, np.pad(corners, [(0, 0), (0, 1)])])
    path = put(tmp_path, {"m.msh": gmsh("4.1", entities=[*ENTITIES, (2, 2, [(8, 9, 10)], [])], points=points)})
    _, doubts = attempt(path)
    assert ["not joined" in doubt for doubt in doubts] == [True] * touches


def test_a_copy_on_top_of_a_piece(tmp_path):
    text = ABAQUS.replace("*End Assembly", "*Instance, name=B, part=Plate\n*End Instance\n*End Assembly")
    with pytest.warns(FemliteWarning, match="not joined"):
        read_mesh(put(tmp_path, {"m.inp": text}))


def attempt(path):
    """The mesh, or None after an error that names the file, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FemliteWarning)
        try:
            return read_mesh(path), [str(warning.message) for warning in caught]
        except FemliteError as error:
            assert str(error).startswith(str(path))
            return None, []


def spoiled(name, folder, change):
    """Try the sample with each version of each of its files that `change` yields."""
    files = SAMPLES[name][0]
    for file, data in files.items():
        for version in change(data.encode() if isinstance(data, str) else data):
            yield version, *attempt(put(folder, files | {file: version}))


@pytest.mark.parametrize("name", SAMPLES)
def test_a_cut_file_never_gives_a_wrong_mesh_silently(name, tmp_path):
    def cuts(data):
        return (data[:end] for end in range(len(data)) if end % 11 == 0 or end > len(data) - 16)

    for data, mesh, doubts in spoiled(name, tmp_path, cuts):
        assert mesh is None or doubts or size(mesh) == pytest.approx(2), data


@pytest.mark.parametrize("name", SAMPLES)
def test_a_huge_count_takes_no_memory(name, tmp_path):
    def inflated(data):
        counts = list(re.finditer(rb"(?<![\w.])[47](?![\w.])|[\4\7]\0\0\0", data))[:12]
        for count in counts:
            yield data[: count.start()] + (b"\0\0\0\x7f" if count[0][0] < 32 else b"2000000000") + data[count.end() :]

    attempt(put(tmp_path, SAMPLES[name][0]))  # imports are not to be counted
    tracemalloc.start()
    try:
        refused = [mesh is None for _, mesh, _ in spoiled(name, tmp_path, inflated)]
        assert any(refused) and tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


def test_an_hdf5_array_that_is_not_there(tmp_path):
    with h5py.File(tmp_path / "m.med", "w") as file:
        file.create_dataset("ENS_MAA/m/NOE/COO", (10**12,), float, chunks=True)
    with pytest.raises(MeshError, match="claims more than the file can hold"):
        read_mesh(tmp_path / "m.med")


WORDS = b"0 1 2 3 6 -1 1.5 1e308 nan 99999999999999999999999 x , * \xff \0".split(b" ") + [b"", b"\n", b" "]  # noqa: RUF005


def mutate(data, chance):
    """Replace, drop or repeat a few bytes, words or lines."""
    pieces = re.findall(chance.choice([rb"(?s).", rb"[\w.]+|[^\w.]", rb"[\w.]+|[^\w.]", rb".*\n|.+"]), data)
    for _ in range(chance.choice([1, 1, 2, 4])):
        pieces[chance.randrange(len(pieces))] = chance.choice(
            [*WORDS, *chance.choices(pieces, k=6), chance.randbytes(1)]
        )
    return b"".join(pieces)


@pytest.mark.parametrize("name", SAMPLES)
def test_fuzz(name, tmp_path, capfd):
    chance = random.Random(name)
    meshes = [mesh for _, mesh, _ in spoiled(name, tmp_path, lambda data: (mutate(data, chance) for _ in range(80)))]
    assert None in meshes
    assert all("Mesh of" in str(mesh) for mesh in meshes if mesh is not None)
    assert capfd.readouterr() == ("", "")
