"""Points, cells, topology, named parts, builders, refinement and point location."""

from femlite.mesh.builders import GridMesh, IntervalMesh, RectangleMesh, UnitIntervalMesh, UnitSquareMesh
from femlite.mesh.disk import DiskMesh
from femlite.mesh.mesh import Mesh
from femlite.mesh.polygon import PolygonMesh
from femlite.mesh.predicates import near

__all__ = [
    "DiskMesh",
    "GridMesh",
    "IntervalMesh",
    "Mesh",
    "PolygonMesh",
    "RectangleMesh",
    "UnitIntervalMesh",
    "UnitSquareMesh",
    "near",
]
