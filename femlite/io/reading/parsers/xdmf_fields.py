"""The attributes of an XDMF file as fields, each on the mesh of its own step."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from femlite.errors import MeshError
from femlite.io.reading.contents import Block, Contents, Data, Samples, StoredField
from femlite.io.reading.files import damaged
from femlite.io.reading.parsers.scanning import whole
from femlite.io.reading.parsers.xdmf_arrays import array
from femlite.io.reading.parsers.xdmf_grids import File, Placed, XdmfGrid, centre_of
from femlite.io.reading.shapes import SHAPES, reordered
from femlite.support.arrays import Array

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


def fields(file: File, contents: Contents, placed: dict[XdmfGrid, Placed]) -> list[StoredField]:
    holders: dict[tuple[str, float | None, int], dict[XdmfGrid, Element]] = {}
    for grid in file.grids:
        attributes = file.children(grid.element, "Attribute")
        on_points = {attribute.get("Name", "") for attribute in attributes if centre_of(attribute) == "node"}
        for attribute in attributes:
            name, centre = attribute.get("Name", ""), centre_of(attribute)
            if centre in ("node", "cell", "element"):
                name += " (cells)" * (centre != "node" and name in on_points)
                holders.setdefault((name, grid.time, grid.step), {})[grid] = attribute
    return [StoredField(*key[:2], partial(_data, file, found, contents, placed)) for key, found in holders.items()]


def _data(file: File, attributes: dict[XdmfGrid, Element], first: Contents, placed: dict[XdmfGrid, Placed]) -> Data:
    contents = first
    if not attributes.keys() <= placed.keys():
        contents, placed = file.gather(list(attributes))
        if _same_cells(contents, first):
            contents.node_sets, offset = first.node_sets, contents.element_count
            contents.blocks += [block._replace(ids=block.ids + offset) for block in first.blocks]
            contents.element_count += first.element_count
            contents.groups = {label: [ids + offset for ids in parts] for label, parts in first.groups.items()}
    samples, discontinuous = [], False
    for grid, attribute in attributes.items():
        if grid not in placed:
            continue
        (points, blocks), centre = placed[grid], centre_of(attribute)
        count = len(points) if centre == "node" else sum(len(block.ids) for block in blocks)
        if centre == "element":
            values, discontinuous = _checkpoint(file, attribute, blocks, count)
        else:
            values = file.values(attribute)
            if (
                not count
                or values.size % count
                or (values.size > count and count not in (*values.shape, values.size // 3) and values.ndim > 1)
            ):
                raise damaged(f"The attribute has {values.size} values for {count} {centre}s")
            values = values.reshape(count, 1, -1)
        if centre == "node":
            samples.append(Samples(values[:, 0], points))
        else:
            samples += [Samples(values[block.numbers], block.ids) for block in blocks]
    return Data(contents, samples, discontinuous)


def _checkpoint(file: File, attribute: Element, blocks: list[Block], count: int) -> tuple[Array, bool]:
    """FEniCS lists the unknowns of each cell, one component after the other: at corners, then on edges."""
    family, degree = attribute.get("ElementFamily", ""), attribute.get("ElementDegree", "")
    if family not in ("CG", "DG", "P", "Lagrange", "Discontinuous Lagrange") or degree not in ("0", "1", "2"):
        raise MeshError(f"The field is in the space {family} {degree}. Project it into CG or DG of degree 2 or less.")
    if degree != "0" and not all(block.cell.is_simplex for block in blocks):
        raise MeshError("Of checkpoints on quadrilaterals and hexahedra, only DG 0 is read. Use XDMFFile.write.")
    items = file.children(attribute, "DataItem")
    if len(items) < 2 or not blocks:
        raise damaged("The checkpoint lacks its unknowns or their values")
    unknowns, values = whole(array(file, items[0]).ravel(), "the unknowns"), array(file, items[1]).ravel()
    size = SHAPES[blocks[0].shape].polynomial_count(int(degree))
    if not count or len(unknowns) % (count * size) or ((unknowns < 0) | (unknowns >= len(values))).any():
        raise damaged("The unknowns of the checkpoint do not fit its cells or its values")
    local = values[unknowns].reshape(count, -1, size).swapaxes(1, 2)
    return reordered(local, blocks[0].shape, "fenics"), family.startswith("D")


def _same_cells(first: Contents, second: Contents) -> bool:
    """Whether a later step has the cells of the first, and so its parts, wherever its points have moved."""
    ours, theirs = first.cell_blocks(), second.cell_blocks()
    same = all(np.array_equal(a.nodes, b.nodes) for a, b in zip(ours, theirs, strict=False))
    return same and 0 < len(ours) <= len(theirs) and len(first.points) == len(second.points)
