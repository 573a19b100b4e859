"""Unstructured meshes of the L-shape in gmsh's own numbering, made once and kept in build/meshes/."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent.parent / "build" / "meshes"
CORNERS = [(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)]
# gmsh needs long for millions of points, so the pair that shows the scaling are smaller meshes that it refines twice.
REFINED = (500_000, 5_000_000)


def lshape(vertices):
    """The path of an .npz file with `points`, `cells` and boundary `edges`, for about this many vertices."""
    path = FOLDER / f"lshape_{vertices}.npz"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        arrays = _generate(vertices)
        np.savez(path, **arrays)
    return path


def _generate(vertices):
    import gmsh

    halvings = 2 if vertices in REFINED else 0
    size = np.sqrt(3 / (np.sqrt(3) / 2 * vertices)) * 2**halvings
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    geo = gmsh.model.geo
    corners = [geo.addPoint(x, y, 0, size) for x, y in CORNERS]
    geo.addPlaneSurface([geo.addCurveLoop([geo.addLine(corners[i - 1], corners[i]) for i in range(6)])])
    geo.synchronize()
    gmsh.model.mesh.generate(2)
    for _ in range(halvings):
        gmsh.model.mesh.refine()
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.empty((len(tags), 2))
    points[tags - 1] = coordinates.reshape(-1, 3)[:, :2]
    edges, cells = (gmsh.model.mesh.getElementsByType(k)[1].reshape(-1, k + 1).astype(np.int64) - 1 for k in (1, 2))
    gmsh.finalize()
    return {"points": points, "cells": cells, "edges": edges}
