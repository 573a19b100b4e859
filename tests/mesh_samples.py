"""One small mesh, written out in every format that femlite parses itself.

6--5-------4      The rectangle [0, 2] x [0, 1], with steel left of x = 0.5 and air right of it.
| /|    /  |      Node 7 belongs to no cell, and the last triangle runs clockwise.
1--2-------3
"""

import struct

import numpy as np

from femlite import *

POINTS = np.array([(0, 0, 0), (0.5, 0, 0), (2, 0, 0), (2, 1, 0), (0.5, 1, 0), (0, 1, 0), (9, 9, 0)], float)
# dimension, gmsh type, elements, physical groups; a minus sign is a reversed curve
ENTITIES = [
    (0, 15, [(4,)], [5]),
    (1, 1, [(6, 1)], [1, 4]),
    (1, 1, [(1, 2)], [2, 4]),
    (1, 1, [(2, 3)], [-2, 4]),
    (1, 1, [(2, 5)], [3]),
    (1, 1, [(3, 4)], []),
    (2, 2, [(1, 2, 5), (1, 5, 6)], [1, 4]),
    (2, 2, [(2, 3, 4), (2, 5, 4)], [2, 4]),
]
NAMES = {(0, 5): "probe", (1, 1): "côté gauche", (1, 2): "bottom", (1, 3): "interface", (1, 4): "all", (2, 4): "all"}
NAMES |= {(2, 1): "steel"}

# For each key: the area of a region, the length of a curve, or the sum of x + 10 y over some points.
NUMBERED = {("dx", 1): 0.5, ("dx", 2): 1.5, ("ds", 1): 1, ("ds", 2): 2, ("dS", 3): 1}
OVERLAPPING = NUMBERED | {("dx", 4): 2, ("ds", 4): 3, ("point", 5): 12}
NAMED = {("dx", "steel"): 0.5, ("ds", "côté gauche"): 1, ("ds", "bottom"): 2, ("dS", "interface"): 1}
GMSH = OVERLAPPING | NAMED | {("dx", "all"): 2, ("ds", "all"): 3, ("point", "probe"): 12}


def size(mesh, measure="dx", key=None):
    if measure == "point":
        return (mesh.topology.coordinates[:, mesh.parts.vertices(key)].T @ [1, 10]).sum()
    return assemble(1 * {"dx": dx, "ds": ds, "dS": dS}[measure](key, domain=mesh))


def put(folder, files):
    """Write the files, and give the path of the first."""
    for name, data in files.items():
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return folder / next(iter(files))


def gmsh(version, order=None, size_t=8, parametric=False, entities=ENTITIES, points=POINTS, spacing=1):
    """An MSH file: text, or binary in the byte order given. Node k has the number k * spacing."""

    def line(kinds, *values):
        if order is None:
            return " ".join(map(str, values)).encode() + b"\n"
        return struct.pack(order + kinds.replace("n", "Q" if size_t == 8 else "I"), *values)

    def section(name, *lines):
        return b"$%b\n%b%b$End%b\n" % (name, b"".join(lines), b"\n" * bool(order), name)

    nodes = [(spacing * (k + 1), *map(float, point)) for k, point in enumerate(points)][::-1]
    blocks = [(dim, code, [[spacing * k for k in row] for row in rows], tags) for dim, code, rows, tags in entities]
    names = "".join(f'{dim} {number} "{name}"\n' for (dim, number), name in NAMES.items())
    text = section(b"MeshFormat", f"{version} {int(bool(order))} {size_t}\n".encode(), line("i", 1) * bool(order))
    text += f"$PhysicalNames\n{len(NAMES)}\n{names}$EndPhysicalNames\n".encode()
    if version == "2.2":
        copies = [(code, abs(tag), row) for _, code, rows, tags in blocks for row in rows for tag in tags or [0]]
        elements = [
            line("i" * (6 + len(row)), *((code, 1, 2, k) if order else (k, code, 2)), tag, 77, *row)
            for k, (code, tag, row) in enumerate(copies, 1)
        ]
        kinds, extra = ("idddiidd", (2, 1, 0.25, 0.75)) if parametric else ("iddd", ())
        lines = [line(kinds, *node, *extra) for node in nodes]
        text += section(b"ParametricNodes" if parametric else b"Nodes", b"%d\n" % len(nodes), *lines)
        return text + section(b"Elements", b"%d\n" % len(elements), *elements)

    new, lines = version == "4.1", []
    for tag, (dim, _, _, tags) in enumerate(blocks, 1):
        box = [0.0] * (3 if new and dim == 0 else 6)
        lines += [line("i" + "d" * len(box), tag, *box), line("n" + "i" * len(tags), len(tags), *tags)]
        lines += [line("ni", 1, 1)] * bool(dim)
    text += section(b"Entities", line("nnnn", *(sum(block[0] == dim for block in blocks) for dim in range(4))), *lines)
    extra, count = (0.25, 0.75) * parametric, len(nodes)
    if new:
        lines = [line("nnnn", 1, count, spacing, count * spacing), line("iiin", 2, 7, int(parametric), count)]
        lines += [line("n", node[0]) for node in nodes]
        lines += [line("d" * (3 + len(extra)), *node[1:], *extra) for node in nodes]
    else:
        lines = [line("nn", 1, count), line("iiin", 7, 2, int(parametric), count)]
        lines += [line("iddd" + "d" * len(extra), *node, *extra) for node in nodes]
    text += section(b"Nodes", *lines)
    count, number = sum(len(block[2]) for block in blocks), iter(range(101, 999))
    lines = [line("nnnn", len(blocks), count, 101, 100 + count) if new else line("nn", len(blocks), count)]
    for tag, (dim, code, rows, _) in enumerate(blocks, 1):
        lines.append(line("iiin", *((dim, tag) if new else (tag, dim)), code, len(rows)))
        lines += [line("in"[new] * (1 + len(row)), next(number), *row) for row in rows]
    return text + section(b"Elements", *lines)


def rows(template, first=1):
    return "".join(template.format(k, *point) + "\n" for k, point in enumerate(POINTS, first))


GMSH_1 = f"""$NOD
7
{rows("{} {} {} {}")}$ENDNOD
$ELM
5
1 1 1 9 2 6 1
2 2 1 9 3 1 2 5
3 2 1 9 3 1 5 6
4 2 2 9 3 2 3 4
5 2 2 9 3 2 5 4
$ENDELM
"""

MEDIT = f"""MeshVersionFormatted 1
# a comment
Dimension
2
Identifier
"G=square;1"
Vertices 7
{rows("{1} {2} {0}")}
Corners
1
4
Edges
4
6 1 1
1 2 2
2 3 2
2 5 3
Ridges 1 2
Triangles
4
1 2 5 1
1 5 6 1
2 3 4 2
2 5 4 2
End
"""


def medit_binary(order, version):
    whole, place = "iq"[version > 3], "iq"[version > 2]
    data = struct.pack(f"{order}ii", 1, version)
    tables = {
        4: ("fd"[version > 1] * 2 + whole, [(x, y, 0) for x, y, _ in POINTS]),
        14: (whole, [(2,)]),
        5: (whole * 3, [(6, 1, 1), (1, 2, 2), (2, 3, 2), (2, 5, 3)]),
        6: (whole * 4, [(1, 2, 5, 1), (1, 5, 6, 1), (2, 3, 4, 2), (2, 5, 4, 2)]),
    }
    bodies = {3: struct.pack(f"{order}i", 2)}
    for code, (kinds, table) in tables.items():
        bodies[code] = struct.pack(order + whole + kinds * len(table), len(table), *(x for row in table for x in row))
    for code, body in (bodies | {54: b""}).items():
        data += struct.pack(f"{order}i{place}", code, len(data) + 4 + struct.calcsize(place) + len(body)) + body
    return data


SU2 = f"""% a comment
NDIME= 2
NELEM= 4
5 0 1 4 0
5\t0\t4\t5\t1
5 1 2 3
5 1 4 3
NPOIN= 7 7
{rows("{1} {2} {0}", 0)}NMARK= 3
MARKER_TAG= côté gauche
MARKER_ELEMS= 1
3 5 0
MARKER_TAG=bottom
MARKER_ELEMS= 2
3 0 1
3 1 2
MARKER_TAG= interface
MARKER_ELEMS= 1
3 1 4
"""

TRIANGLE = {
    "m.1.node": "7 2 1 1  # with an attribute and a marker\n" + rows("{} {} {} 0.125 0"),
    "m.1.ele": "4 3 1\n1  1 2 5  1\n2  1 5 6  1\n\n3  2 3 4  2.0\n4  2 5 4  2\n# Generated by triangle\n",
    "m.1.poly": "0 2 1 1\n4 1\n1 6 1 1\n2 1 2 2\n3 2 3 2\n4 2 5 3\n0\n2\n1 0.1 0.5 1 -1\n2 1.5 0.1 2 -1\n",
}


def netgen(segments):
    edges = [(6, 1, 1), (1, 2, 2), (2, 3, 2), (2, 5, 3)]
    template = {"gi2": "{2} 0 {0} {1} -1 -1 1 0 7 0 7 1\n", "gi3": "{0} {1} -1 -1 0 1 {3}\n"}[segments]
    return f"""mesh3d
dimension
2
geomtype
0
# surfnr bcnr domin domout np p1 p2 p3
surfaceelements
4
2 1 0 0 3 1 2 5
2 1 0 0 3 1 5 6
3 2 0 0 3 2 3 4
3 2 0 0 3 2 5 4
volumeelements
0
edgesegments{segments}
4
{"".join(template.format(*edge, edge[2] - 1) for edge in edges)}
points
7
{rows("{1} {2} {3}")}
pointelements
1
4 1
materials
1
1 steel
bcnames
3
1\tcôté gauche
2\tbottom
3\tinterface
cd2names
1
1 probe
endmesh
"""


ABAQUS = f"""*Heading
** a comment
*Part, name=Plate
*Node
{rows("{}, {}, {}")}*Element, type=CPE3, elset=steel
1, 1, 2, 5
2, 1, 5, 6
*ELEMENT,
 TYPE=DC2D3
13, 2, 3, 4
15, 2, 5, 4
*Elset, elset=Right, generate
13, 17, 2
*Nset, nset=bottom
1, 2,
3,
*Solid Section, elset=RIGHT, material=air
,
*End Part
*Assembly, name=Assembly
*Instance, name=Plate-1, part=Plate
*End Instance
*Nset, nset=interface, instance=Plate-1, generate
2, 5, 3
*Nset, nset=probe
Plate-1.4
*Elset, elset=all
Plate-1.steel, Plate-1.Right
*Elset, elset=_side_S3, internal, instance=Plate-1
2,
*Surface, type=ELEMENT, name="côté gauche"
_side_S3, S3
*Surface, name=outside
Plate-1.Right,
*End Assembly
*Orientation, name=round, system=CYLINDRICAL
0, 0, 0, 0, 0, 1
"""

NASTRAN = """SOL 101
CEND
TITLE = small, large and free fields
BEGIN BULK
$ a comment
GRID           1              0.      0.      0.
GRID    2       0       5.000-1 0.00E+000.00E+00
GRID*                  3                            .2+1              0.*G3
*G3                   0.
grid,4,,2.0D0,1.
GRID*,5,,0.5,1.0,*
*,0.
GRID\t6\t7\t1.\t0.\t0.
GRID,7,,9.,9.,0.
CORD2C         7              0.      0.      0.      0.      0.      1.+C
+C            0.      1.      0.
CTRIA3         1       1       1       2       5
                              .1      .1      .1
CTRIA3*                2               1               1               5
*                      6
CTRIA3,3,2,2,3,4
CTRIAR  4       2       2       5       4       $ another comment
CBAR,5,1,6,1,0.,0.,1.
CROD,6,2,1,2
CROD,7,2,2,3
CBEAM,8,3,2,5
PSHELL         1       1      .1
ENDDATA
"""

VTK = f"""# vtk DataFile Version 3.0
côté
ASCII

DATASET UNSTRUCTURED_GRID
POINTS 7 float
{rows("{1} {2} {3}")}
CELLS 8 28
3 0 1 4
2 5 0
3 0 1 2
2 1 4
3 0 4 5
3 1 2 3
3 1 4 3
1 3
CELL_TYPES 8
5 3 4 3 7 69 5 1
POINT_DATA 7
SCALARS u double
LOOKUP_TABLE default
0 1 2
nan 4 5 6
CELL_DATA 8
FIELD FieldData 2
2nd 1 8 int
0 0 0 0 0 0 0 0
material 1 8 double
1 1 2 3 1 2 2 5
"""


def _item(values, shape, kind="Int"):
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}" Format="XML">{values}</DataItem>'


def _tags(name, topology, cells, tags):
    count = len(tags.split())
    return f"""<Grid Name="{name}" GridType="Uniform">
<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)" />
<Topology TopologyType="{topology}" NumberOfElements="{count}">{_item(cells, len(cells.split()))}</Topology>
<Attribute Name="{name}" AttributeType="Scalar" Center="Cell">{_item(tags, f"{count} 1")}</Attribute></Grid>"""


# Laid out as DOLFINx does it: the mesh, then a grid for each set of tags, whose cells come in any order.
XDMF = f"""<?xml version="1.0"?>
<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
<Grid Name="côté" GridType="Uniform">
<Topology TopologyType="Triangle" NodesPerElement="3">{_item("0 1 4 0 4 5 1 2 3 1 4 3", "4 3")}</Topology>
<Geometry GeometryType="XY">{_item(rows("{1} {2}"), "7 2", "Float")}</Geometry></Grid>
{_tags("cells", "Triangle", "3 4 1 0 1 4 2 3 1 0 5 4", "2 1 2 1")}
{_tags("facets", "PolyLine", "0 5 0 1 1 2 4 1", "1 2 2 3")}
{_tags("more", "Mixed", "1 1 3 2 2 2 3 2 2 3 4", "5 6 6")}
</Domain></Xdmf>
"""

PROBE = {("point", 5): 12}
SAMPLES = {  # the files, and the parts that they hold
    "gmsh 1": ({"m.msh": GMSH_1}, {("dx", 1): 0.5, ("dx", 2): 1.5, ("ds", 1): 1}),
    "gmsh 2.2": ({"m.msh": gmsh("2.2").decode()}, GMSH),
    "gmsh 4.0": ({"m.msh": gmsh("4").decode()}, GMSH),
    "gmsh 4.1": ({"m.msh": gmsh("4.1").decode()}, GMSH),
    "gmsh 2.2 binary": ({"m.msh": gmsh("2.2", "<", parametric=True)}, GMSH),
    "gmsh 4.1 binary": ({"m.msh": gmsh("4.1", "<")}, GMSH),
    "Medit": ({"m.mesh": MEDIT}, NUMBERED | {("point", 4): 12}),
    "Medit binary 1": ({"m.meshb": medit_binary(">", 1)}, NUMBERED),
    "Medit binary 4": ({"m.meshb": medit_binary("<", 4)}, NUMBERED),
    "SU2": ({"m.su2": SU2}, {key: value for key, value in (NUMBERED | NAMED).items() if key[0] != "dx"}),
    "Triangle": (TRIANGLE, NUMBERED),
    "Netgen old": ({"m.vol": netgen("gi2")}, NUMBERED | NAMED | {("point", "probe"): 12}),
    "Netgen new": ({"m.vol": netgen("gi3")}, NUMBERED | NAMED | {("point", "probe"): 12}),
    "Abaqus": (
        {"m.inp": ABAQUS},
        NAMED | {("dx", "air"): 1.5, ("dx", "all"): 2, ("ds", "outside"): 4, ("point", "probe"): 12},
    ),
    "Nastran": ({"m.bdf": NASTRAN}, NUMBERED),
    "VTK": ({"m.vtk": VTK}, NUMBERED | PROBE),
    "XDMF": ({"m.xdmf": XDMF}, NUMBERED | PROBE | {("ds", 6): 2.5}),
}
