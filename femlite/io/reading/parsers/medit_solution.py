"""Medit's solutions (.sol), which go with the .mesh file of the same name. Their fields are "1", "2" and so on."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

from femlite.io.reading.contents import Contents, Data, Samples, StoredField, borrowed
from femlite.io.reading.files import beside, damaged, decode, load
from femlite.io.reading.parsers import medit
from femlite.io.reading.parsers.scanning import TextStream, integer, sections
from femlite.io.reading.shapes import DIMENSIONS
from femlite.support.arrays import Array

_PLACES = {"SolAtEdges": "line", "SolAtTriangles": "triangle", "SolAtTetrahedra": "tetrahedron"}
_PLACES |= {"SolAtQuadrilaterals": "quad", "SolAtPrisms": "prism", "SolAtHexahedra": "hexahedron"}


def read(path: Path, base: Contents | None = None) -> Contents:
    text = decode(load(path))
    stem = Path(path.name.removesuffix(".gz")).stem
    meshes = [file for suffix in (".mesh", ".meshb") if (file := beside(path, stem + suffix)).is_file()]
    contents = medit.read(meshes[0]) if meshes else borrowed(base)
    dim = 3
    fields: dict[tuple[int, int], list[tuple[str, Array]]] = {}  # the shapes of one dimension share theirs
    for keyword, body in sections(re.sub("#.*", "", text), r"(?<!\S)([A-Z][a-z]{2}\w*)(?<!Inf)(?!\S)"):
        if keyword == "Dimension":
            dim = integer(body, "the dimension")
        elif keyword == "SolAtVertices" or keyword in _PLACES:
            stream = TextStream(body, keyword)
            count, kinds = stream.count(), stream.read("i", stream.count()).tolist()
            widths = {1: 1, 2: dim, 3: dim * (dim + 1) // 2, 4: dim * dim}  # scalar, vector, symmetric and full matrix
            if dim not in (1, 2, 3) or not widths.keys() >= set(kinds):
                raise damaged("The dimension or the type of a field is impossible")
            own = DIMENSIONS[_PLACES.get(keyword, "point")]
            first = sum(keyword in dict(parts) for parts in fields.values())
            for index, table in enumerate(stream.table(count, *(("d", widths[kind]) for kind in kinds)), first):
                fields.setdefault((own, index), []).append((keyword, table))
            stream.finish()

    tables = list(fields.values())

    def data(index: int) -> Data:
        return Data(contents, [part for table in tables[index] for part in samples(*table)])

    def samples(keyword: str, values: Array) -> list[Samples]:
        shape = _PLACES.get(keyword)
        owners = [(block.numbers, block.ids) for block in contents.blocks if block.shape == shape]
        if shape is None:
            owners = [(contents.point_numbers, contents.nodes.find(contents.point_numbers))]
        count = max((numbers.max() for numbers, _ in owners), default=0)
        if count > len(values) or (meshes and count != len(values)):
            raise damaged(f"{keyword} has {len(values)} rows, and its mesh needs {count}")
        values = values if shape is None else values[:, None]
        return [Samples(values[numbers - 1], rows) for numbers, rows in owners]

    names = {str(index + 1): index for index in range(len(tables))} | ({stem: 0} if len(tables) == 1 else {})
    contents.fields = lambda: [StoredField(name, None, partial(data, index)) for name, index in names.items()]
    return contents
