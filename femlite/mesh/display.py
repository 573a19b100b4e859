"""A mesh as text, and as a small picture for notebooks."""

from __future__ import annotations

from collections.abc import Callable
from html import escape
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from femlite.mesh.parts import Part
from femlite.mesh.rows import centroids, sides
from femlite.mesh.topology import edge_keys
from femlite.reference.coordinates import polygon_normals
from femlite.support.arrays import Array, format_point

if TYPE_CHECKING:
    from femlite.mesh.mesh import Mesh

_SIZE, _MARGIN = 300, 6  # pixels
_MOST_LINES = 12_000  # in one path; more would only be a grey patch
_MOST_PARTS = 40
_VIEW = np.array([[0.866, 0.5, 0], [-0.25, 0.433, 0.866], [0.433, -0.75, 0.5]])  # to the right, up, and to the eye
_COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#bcbd22", "#17becf")


def summary(mesh: Mesh) -> str:
    """Sizes, the smallest angle and every named part."""
    return "\n  ".join([*_facts(mesh), *(_describe(mesh, part) for part in _parts(mesh))])


def html(mesh: Mesh) -> str:
    """The summary beside a drawing, with each part in one colour in both."""
    topology = mesh.topology
    x = (_VIEW[:2] if mesh.space_dim == 3 else np.eye(2, mesh.dim)) @ topology.coordinates
    x = x.T * [1, -1]
    x = (x - x.min(axis=0)) * (_SIZE / np.ptp(x, axis=0).max()) + _MARGIN

    def lines(pairs: Array, colour: str, width: float) -> str:
        path = "M%.1f %.1fL%.1f %.1f" * len(pairs) % tuple(x[pairs].ravel()) if len(pairs) <= _MOST_LINES else ""
        return f'<path d="{path}" stroke="{colour}" stroke-width="{width}" stroke-linecap="round"/>'

    def dots(vertices: Array, colour: str, width: float) -> str:
        return lines(np.column_stack([vertices, vertices]), colour, width)

    text, parts = [escape(fact) for fact in _facts(mesh)], _parts(mesh)
    colours = dict(zip(parts[:_MOST_PARTS], cycle(_COLOURS)))
    if mesh.space_dim == 3:
        shapes = _skin(mesh, x, colours, lines)
    else:
        ends = topology.entities(1).vertices.T
        rim = lines(ends[topology.boundary_facets], "#777", 1) if mesh.dim == 2 else dots(np.unique(ends), "#777", 3)
        shapes = [lines(ends, "#999", 0.5), rim]
    for part, colour in colours.items():
        members = mesh.parts.entities(part)
        if part.dim == mesh.space_dim == 2:
            inner = np.unique(topology.facets.of_cells[:, members])
            shapes.append(lines(ends[inner if len(ends) <= _MOST_LINES else mesh.parts.rim(members)], colour, 0.8))
        elif part.dim == 1:
            shapes.append(lines(topology.entities(1).vertices.T[members], colour, 2.5))
        elif part.dim == 0:
            shapes.append(dots(members, colour, 8))
        text.append(f'<span style="color:{colour}">■</span> {escape(_describe(mesh, part))}')
    if len(parts) > _MOST_PARTS:
        text.append(f"and {len(parts) - _MOST_PARTS} more parts")
    width, height = x.max(axis=0) + _MARGIN
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:center">'
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}">{"".join(shapes)}</svg>'
        f"<div>{'<br/>'.join(text)}</div></div>"
    )


def _skin(mesh: Mesh, x: Array, colours: dict[Part, str], lines: Callable[[Array, str, float], str]) -> list[str]:
    """The cells of a surface, or the faces of a solid that look at the eye, far ones first.

    Of too many, only the lines between unlike ones.
    """
    topology, coordinates = mesh.topology, _VIEW @ mesh.topology.coordinates
    numbers = np.arange(len(mesh.cells)) if mesh.is_surface else topology.boundary_facets
    cells, faces = (
        numbers if mesh.is_surface else topology.beside(numbers)[0],
        topology.entities(2).vertices[:, numbers],
    )
    normals, centres = polygon_normals(coordinates[:, faces]), centroids(coordinates, faces)
    normals /= np.hypot.reduce(normals)
    if not mesh.is_surface:
        normals *= np.sign((normals * (centres - centroids(coordinates, topology.cells[:, cells]))).sum(axis=0))
    palette, fills = ["#bbbbbb", *colours.values()], np.zeros(len(numbers), int)
    for fill, part in enumerate(colours, start=1):
        if part.dim >= 2:
            fills[np.isin(cells if part.dim == 3 else numbers, mesh.parts.entities(part))] = fill
    visible = (normals[2] > 0) | mesh.is_surface
    if len(seen := np.flatnonzero(visible)) <= _MOST_LINES // 3:
        face = '<path d="M' + "L".join(["%.1f %.1f"] * len(faces)) + 'Z" fill="%s"/>'
        paths = "".join(face % (*x[faces[:, k]].ravel(), palette[fills[k]]) for k in seen[np.argsort(centres[2, seen])])
        return [f'<g stroke="#333" stroke-width="0.4" stroke-linejoin="round">{paths}</g>']
    ends, owners = sides(faces.T)
    order = np.argsort(keys := edge_keys(ends))
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
    one, other = order[starts[:-1]], order[starts[1:] - 1]  # the same on the rim of a surface
    first, second = owners[one], owners[other]
    here, there = normals[:, first], normals[:, second]
    if mesh.is_surface:  # neighbours that turn alike run through their edge in opposite ways
        there = np.where(ends[one, 0] == ends[other, 0], -there, there)
    near = np.where(fills[first] > fills[second] if mesh.is_surface else here[2] > there[2], first, second)
    unlike = ((here * there).sum(axis=0) < 0.8) | (fills[first] != fills[second]) | (here[2] * there[2] <= 0)
    unlike &= visible[near]
    return [lines(ends[one[unlike & (fills[near] == fill)]], palette[fill], 1.5) for fill in np.unique(fills)]


def _facts(mesh: Mesh) -> list[str]:
    low, high = mesh.topology.coordinates.min(axis=1), mesh.topology.coordinates.max(axis=1)
    diameter = mesh.geometry.diameter
    kind = "dihedral angle" if mesh.dim == 3 else "angle"
    angle = f", smallest {kind} {mesh.geometry.smallest_angle():.1f}°" if mesh.dim > 1 else ""
    return [
        repr(mesh)[1:-1],
        f"from {format_point(low)} to {format_point(high)}",
        f"cell diameters {diameter.min():.3g} to {diameter.max():.3g}{angle}",
    ]


def _parts(mesh: Mesh) -> list[Part]:
    return sorted(mesh.parts, key=lambda part: -part.dim)


def _describe(mesh: Mesh, part: Part) -> str:
    count = len(mesh.parts.entities(part))
    unit = "cell" if part.dim == mesh.dim else ("point", "edge", "face")[part.dim]
    return f"{mesh.parts.kind(part)} {part}: {count} {unit}{'' if count == 1 else 's'}"
