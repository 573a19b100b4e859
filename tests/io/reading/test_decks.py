"""The dialects of Nastran, Medit, SU2, Netgen and Triangle files."""

import struct

import numpy as np
import pytest
from mesh_samples import SU2, medit_binary, netgen, put, size

from femlite import *

pytestmark = pytest.mark.filterwarnings("error")

GRIDS = "GRID,1,,0.,0.\nGRID,2,,1.,0.\nGRID,3,,1.,1.\nGRID,4,,0.,1.\n"
FIRST, SECOND = "CTRIA3,1,7,1,2,3\n", "CTRIA3,2,8,1,3,4\n"


@pytest.fixture
def deck(tmp_path):
    def read(cards, end="ENDDATA\n", **others):
        files = {"m.bdf": f"SOL 101\nCEND\nBEGIN BULK\n{GRIDS}{cards}{end}"}
        return read_mesh(put(tmp_path, files | {f"{name}.bdf": text for name, text in others.items()}))

    return read


def test_nastran_without_its_closing_line(deck):
    with pytest.warns(FemliteWarning, match="ENDDATA"):
        assert size(deck(FIRST + SECOND, end="")) == pytest.approx(1)
    with pytest.warns(FemliteWarning) as caught:
        assert size(deck(FIRST, end="SPC1,1,12,1")) == pytest.approx(0.5)
    assert "ENDDATA" in str(caught[0].message)


@pytest.mark.parametrize(
    "line",
    [
        "INCLUDE'rest.bdf'",
        'include "rest.bdf" $ it\'s here',
        "  INCLUDE rest.bdf $ no quotes",
        "INCL\t'rest.bdf'",
        "INCLUDE,'rest.bdf'",
        "INCLUDE './\n     re\n     st.bdf'",
        "INCLUDE 'PROJECT:rest.bdf'",
    ],
)
def test_nastran_include_spellings(deck, line):
    assert size(deck(f"{FIRST}$INCLUDE 'absent'\n{line}\n", rest=SECOND.strip()), "dx", 8) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("cards", "area"),
    [
        ("CTRIA6,1,7,1,2,3\n", 1),
        ("CTRIA6,1,7,1,2,3,5,,0\n", 1.2),
        ("CTRIA6         1       7       2       3       1                       5\n", 1.2),
        ("CTRIAX,1,7,3,1,2,,5\n", 1.2),
        ("CTRIAX6,1,7,1,5,2,,3\n", 1.2),
    ],
)
def test_nastran_blank_midside_nodes_leave_edges_straight(deck, cards, area):
    """A parabola adds two thirds of its base times its height."""
    assert size(deck("GRID,5,,.5,-.3\n" + cards + SECOND)) == pytest.approx(area)


def test_nastran_section_in_the_xz_plane(tmp_path):
    mesh = read_mesh(put(tmp_path, {"m.bdf": "GRID,1\nGRID,2,,2.\nGRID,3,,0.,0.,1.\nCTRAX3,1,1,1,2,3\n"}))
    assert mesh.points.tolist() == [[0, 0], [2, 0], [0, 1]]


@pytest.mark.parametrize(
    "cards",
    [
        "CTRIA3,2,,1,3,4\nPSHELL,2,1,.1\n",
        "CTRIA3          ,2,2,1,3,4\n",
        "         CTRIA3,2,2,1,3,4\n",
        "CTRMEM,2,2,1,3,4\nGRID,4,,0.,1.\nCELAS2,9,1.,1,1\nCONM2,8,1,0,1.\nCYSYM,4,ROT\n",
        "CTRIA3,2,2,1,3,5\nGRID,5,3\nCORD2R,3,,0.,1.,0.,0.,1.,1.,1.,1.,0.\n",
        "CTRIA3,2,2,1,3,5\nGRID,5,3\nCORD2R,3,,0.,1.,0.,0.,1.,1.,+A\n# a remark\n+A,1.,1.,0.\n",
    ],
)
def test_nastran_cards_in_other_forms(deck, cards):
    mesh = deck(FIRST + cards)
    assert assemble(SpatialCoordinate(mesh)[1] * dx(2)) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    "remark", ["$ANSA_NAME_COMMENT;7;PSHELL;lid;~", "$ Elements and Element Properties for region : lid\nPSHELL   7   "]
)
def test_nastran_names_of_properties(deck, remark):
    assert size(deck(f"{remark}\n{FIRST}{SECOND}"), "dx", "lid") == pytest.approx(0.5)


def test_nastran_names_and_sets(deck):
    names = '$HMNAME PROP                   7"Skin" 4\n$ Femap Property 8 : Web plate\n'
    sets = "SET3,1,ELEM,2,THRU,9\nSET,2,GRID,LIST\n,1,2,3\nSET3,3,GRID,91,92,93,94,95,96,97,3,4\n"
    mesh = deck(names + FIRST + SECOND + sets)
    keys = [("dx", "Skin"), ("dx", "Web plate"), ("dx", "SET 1"), ("ds", "SET 2"), ("ds", "SET 3")]
    assert [size(mesh, *key) for key in keys] == pytest.approx([0.5, 0.5, 0.5, 2, 1])


@pytest.mark.parametrize(
    ("cards", "message"), [("SET1,5,1,2\n", "sets 5 are"), (f"ENDDATA\n{SECOND}", "after ENDDATA")]
)
def test_nastran_says_what_it_leaves_out(deck, cards, message):
    with pytest.warns(FemliteWarning, match=message):
        assert size(deck(FIRST + cards)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("CTRIM6,2,8,1,3,4\n", "kind CTRIM6"),
        ("CBEND,2,8,1,3\n", "kind CBEND"),
        ("CQDMEM,2,8,1,2,3,4\n", "overlaps"),
        ("        CTRIA3  2       8       1       3       4\n", "out of line"),
    ],
)
def test_nastran_never_skips_cells(deck, cards, message):
    with pytest.raises(MeshError, match=message):
        deck(FIRST + cards)


def with_section(code, count, entries=(1, 2, 3, 4, 7)):
    """The binary sample with one more section."""
    data = medit_binary("<", 2)[:-8]
    return data + struct.pack(f"<{5 + len(entries)}i", code, len(data) + 12 + 4 * len(entries), count, *entries, 54, 0)


@pytest.mark.parametrize("code", [46, 47, *range(87, 94), *range(96, 104), *range(200, 209), 300])
def test_binary_medit_never_skips_cells(code, tmp_path):
    with pytest.raises(MeshError, match=r"femlite (has only|does not know)"):
        read_mesh(put(tmp_path, {"m.meshb": with_section(code, 1)}))


@pytest.mark.parametrize(("code", "count"), [(90, 0), (60, 1)])
def test_binary_medit_passes_over_what_holds_no_cells(code, count, tmp_path):
    assert size(read_mesh(put(tmp_path, {"m.meshb": with_section(code, count)}))) == pytest.approx(2)


@pytest.mark.parametrize(
    ("count", "entries"), [(0, ()), (3, ()), (4, (1, 2, 1, 2)), (2, (1, 2, 3, 4)), (1, (0, 5, 2)), (1, (1, 99, 2, 1))]
)
def test_an_unknown_section_of_binary_medit_that_cannot_be_cells(count, entries, tmp_path):
    assert size(read_mesh(put(tmp_path, {"m.meshb": with_section(230, count, entries)}))) == pytest.approx(2)


FAN = "MeshVersionFormatted 2\nDimension 2\nVertices 5\n0 0 3\n1 0 3\n1 1 0\n0 1 0\n.5 .5 0\nRidges 0\n"
FAN += "triangles 4\n1 2 5 1\n2 3 5 1\n3 4 5 1\n4 1 5 1\n"


@pytest.mark.parametrize("keyword", ["EdgesP3", "Polygons", "InnerPolygonHeaders", "Quadrangles", "Triangle"])
def test_medit_text_never_skips_cells(keyword, tmp_path):
    with pytest.raises(MeshError, match="femlite has only"):
        read_mesh(put(tmp_path, {"m.mesh": f"{FAN}{keyword} 1\n1 2 3 4 1\nEnd\n"}))


def test_medit_labels_on_vertices_alone(tmp_path):
    assert size(read_mesh(put(tmp_path, {"m.mesh": FAN + "End\n"})), "ds", 3) == pytest.approx(1)


def test_medit_with_its_own_order_of_nodes(tmp_path):
    text = "MeshVersionFormatted 2 Dimension 2 Vertices 6 0 0 0 1 0 0 0 1 0 .5 .5 0 0 .5 0 .5 -.3 0 "
    text += "TrianglesP2 1 1 6 2 5 4 3 1 TrianglesP2Ordering 6 2 0 0 1 1 0 0 2 0 1 0 1 0 1 1 0 0 2 End"
    assert size(read_mesh(put(tmp_path, {"m.mesh": text}))) == pytest.approx(0.7)


def test_netgen_never_skips_cells(tmp_path):
    with pytest.raises(MeshError, match="lists as surfaceelementsnew"):
        read_mesh(put(tmp_path, {"m.vol": netgen("gi3").replace("volumeelements\n0", "surfaceelementsnew\n1\n1 2 3")}))


def test_su2_with_remarks_and_boxes(tmp_path):
    text = SU2.replace("\nNPOIN", " % the last\nnpoin") + "FFD_NBOX= 1\nFFD_TAG= box\nFFD_CORNER_POINTS= 1\n0 0\n"
    assert size(read_mesh(put(tmp_path, {"m.su2": text})), "dS", 3) == pytest.approx(1)


@pytest.mark.parametrize("cells", ["2 2 1\n0 0 1 4\n1 1 2 5\n", "2 3 1\n0 0 1 3 4\n1 1 2 4 5\n"])
def test_triangle_files_of_intervals(cells, tmp_path):
    mesh = read_mesh(put(tmp_path, {"m.ele": cells, "m.node": "5 1 0 1\n0 0 1\n1 1 0\n2 3 2\n3 .5 0\n4 2 0\n"}))
    np.testing.assert_array_equal(mesh.points, [[0], [1], [3]])
    assert [size(mesh, "dx", 5), assemble(SpatialCoordinate(mesh)[0] * ds(2))] == pytest.approx([2, 3])


def test_triangle_edges_with_midpoints_and_attributes_that_are_no_tags(tmp_path):
    nodes = "6 2\n0 0 0\n1 2 0\n2 0 1\n3 1 .5\n4 0 .5\n5 1 0\n"
    files = {"m.node": nodes, "m.ele": "1 6 1\n0 0 1 2 3 4 5 0.25\n", "m.edge": "1 1\n0 0 1 5 9\n"}
    with pytest.warns(FemliteWarning, match="make no regions"):
        assert size(read_mesh(put(tmp_path, files)), "ds", 9) == pytest.approx(2)
