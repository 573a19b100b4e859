"""Looking into written files, with VTK's readers and shape functions."""

import json
from zipfile import ZipFile

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from femlite import Function, Mesh


def read(path, time=None):
    reader = vtkXMLUnstructuredGridReader() if path.suffix == ".vtu" else vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update() if time is None else reader.UpdateTimeStep(time)
    grid = reader.GetOutputDataObject(0)
    return grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid


def inside(grid, name=None, at=(0.2, 0.3, 0.15)):
    """A point in each cell, or a field's value there, by VTK's shape functions."""
    data, found = vtk_to_numpy(grid.GetPointData().GetArray(name) if name else grid.GetPoints().GetData()), []
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        nodes = [cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())]
        weights = [0.0] * len(nodes)
        cell.EvaluateLocation(reference(0), at, [0.0] * 3, weights)
        found.append(weights @ data[nodes])
    return np.array(found).T


def sizes(grid, measure):
    found = vtkCellSizeFilter()
    found.SetInputData(grid)
    found.Update()
    return vtk_to_numpy(found.GetOutput().GetCellData().GetArray(measure)).copy()


def normals(corners):
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def random(V):
    return Function(V, np.random.default_rng(0).random(V.dim), name="u")


def turned(mesh):
    """A mesh that keeps this one's inner numbering, which a mesh made of its points and cells does not have."""
    moved = mesh.moved(-2 * mesh.points * (np.arange(mesh.space_dim) < 2))
    assert (Mesh(moved.points, moved.cells, mesh.topology.shapes[-1].name).topology.cells != moved.topology.cells).any()
    return moved


def header(path):
    with ZipFile(path) as archive:
        return json.loads(archive.read("femlite.json"))
