"""The fields of an MSH file: $NodeData, $ElementData and $ElementNodeData, which are alike in versions 2 and 4."""

from __future__ import annotations

import io
from collections.abc import Iterator
from functools import partial

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Contents, Data, Samples, StoredField
from femlite.io.reading.files import damaged, decode, without_numpy_types
from femlite.io.reading.matching import look_up
from femlite.io.reading.parsers.scanning import ByteStream, TextStream, run_length
from femlite.io.reading.shapes import DIMENSIONS, SHAPES, node_weights, reordered
from femlite.support.arrays import Array

_TOPOLOGIES = {"line": 2, "triangle": 3, "quad": 4, "tetrahedron": 5, "prism": 7, "hexahedron": 8}


def fields(
    contents: Contents, sections: list[tuple[str, memoryview]], types: dict[str, str] | None
) -> Iterator[StoredField]:
    """One field for each name and step. A partitioned file has several sections for one."""
    steps: dict[tuple[str, int, float, str], list[_Section]] = {}
    schemes = dict(_scheme(body) for kind, body in sections if kind == "InterpolationScheme")
    for kind, body in sections:
        if kind == "InterpolationScheme":
            continue
        section = _Section(kind, body, types)
        steps.setdefault((section.name, section.step, section.time, kind), []).append(section)
    for (name, _, time, kind), parts in sorted(steps.items(), key=lambda item: item[0][1]):
        shared = kind != "NodeData" and any(key[0] == name and key[3] == "NodeData" for key in steps)
        yield StoredField(name + " (cells)" * shared, time, partial(_load, contents, parts, schemes))


def _scheme(body: memoryview) -> tuple[str, str]:
    name, _, rest = decode(bytes(body)).strip().partition("\n")
    return name.strip().strip('"'), rest


def _reference_nodes(shape: str, degree: int) -> Array:
    """(nodes, 3) on gmsh's reference cell, in the order of a `Block`. Each factor that is a line runs from −1 to 1."""
    cell = SHAPES[shape]
    nodes = cell.vertices @ node_weights(shape)[: cell.polynomial_count(degree)].T
    return np.pad(
        np.vstack([2 * x - 1 if len(x) == 1 else x for x in cell.split(nodes)]).T, [(0, 0), (0, 3 - cell.dim)]
    )


def _at_nodes(values: Array, scheme: str, shape: str) -> Array:
    """Values in the order of a `Block`, from those at gmsh's nodes or from coefficients in a basis of the file's own.

    That is Σ F[i, j] u^P[j, 0] v^P[j, 1] w^P[j, 2] for two matrices.
    """
    stream = TextStream(scheme, "the section $InterpolationScheme")
    for _ in range(stream.count() if scheme else 0):
        topology, matrices = stream.one(), []
        for _ in range(stream.count()):
            rows, columns = stream.count(), stream.count()
            matrices.append(stream.table(rows, ("d", columns))[0])
        if topology == _TOPOLOGIES.get(shape) and len(matrices) > 1 and len(matrices[0]) == values.shape[1]:
            factors, powers = matrices[0], matrices[1][:, : max(DIMENSIONS[shape], 2)]
            degree = max(part.sum(axis=0).max(initial=0) for part in SHAPES[shape].split(powers.T))
            if degree not in (0, 1, 2) or factors.shape[1] != len(powers):
                raise MeshError("The field has an $InterpolationScheme above degree 2. Export it with degree 1 or 2.")
            nodes = _reference_nodes(shape, int(degree))
            return (nodes[:, None, : powers.shape[1]] ** powers).prod(axis=2) @ factors.T @ values
    return reordered(values, shape, "gmsh")


def _load(contents: Contents, sections: list[_Section], schemes: dict[str, str]) -> Data:
    samples, blocks = [], contents.cell_blocks()
    cells = {  # their numbers and their ids
        shape: np.hstack([(block.numbers, block.ids) for block in blocks if block.shape == shape])
        for shape in dict.fromkeys(block.shape for block in blocks)
    }
    for section in sections:
        for numbers, values in section.tables():
            if section.kind == "NodeData":
                rows = look_up(numbers, contents.point_numbers)
                samples.append(Samples(values[rows[rows >= 0]], np.flatnonzero(rows >= 0)))
                continue
            for shape, (wanted, ids) in cells.items():
                if len(own := values[(rows := look_up(numbers, wanted))[rows >= 0]]):
                    if section.kind == "ElementNodeData":
                        own = _at_nodes(own, schemes.get(section.scheme or "", ""), shape)
                    samples.append(Samples(own, ids[rows >= 0]))
    return Data(contents, samples)


class _Section:
    """Three counted lists of tags as text, with the name, the time and the sizes; then the values."""

    def __init__(self, kind: str, body: memoryview, types: dict[str, str] | None) -> None:
        self.kind, self.types, self.what = kind, types, f"the section ${kind}"
        start = bytes(body[:4096])
        head = io.BytesIO(start if b"\n" in start else start.replace(b"\r", b"\n"))
        lines = (line.strip() for line in head if line.strip())
        try:
            names, reals, integers = ([next(lines) for _ in range(int(next(lines)))] for _ in range(3))
            self.step, self.components, self.count = map(int, integers[:3])
            self.time = float(reals[0]) if reals else 0.0
        except (ValueError, RuntimeError) as error:
            raise damaged(f"The tags at the start of {self.what} are incomplete") from error
        if not 0 < self.components <= len(body):
            raise damaged(f"The number of components in {self.what} is impossible")
        self.scheme = decode(names[1]).strip('"') if len(names) > 1 else None
        self.name, self.body = decode(names[0]).strip('"') if names else "", body[head.tell() :]

    def tables(self) -> Iterator[tuple[Array, Array]]:
        """Numbers of nodes or elements, with their values in the shape of `Samples`."""
        stream: ByteStream | TextStream
        if self.types:
            stream = ByteStream(bytes(self.body), 0, self.what, self.types)
        else:
            stream = TextStream(without_numpy_types(bytes(self.body)), self.what)
        if self.kind != "ElementNodeData":
            numbers, values = stream.table(self.count, ("i", 1), ("d", self.components))
            yield numbers[:, 0], values if self.kind == "NodeData" else values[:, None]
            return
        left = self.count
        while left > 0:  # runs of elements with the same number of nodes
            start = stream.position
            size = int(stream.read("i", 2)[1])
            stream.claim(size - 1, self.components)
            stream.position, width = start, size * self.components
            if isinstance(stream, ByteStream):
                run = run_length(stream.data, start, 8 + 8 * width, slice(4, 8), left)
            else:
                run = run_length(stream.values, start, 2 + width, slice(1, 2), left)
            numbers, values = stream.table(run, ("i", 2), ("d", width))
            yield numbers[:, 0], values.reshape(run, size, self.components)
            left -= run
