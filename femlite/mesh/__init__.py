"""Points, cells, topology, named parts, builders, refinement and point location."""

from femlite.mesh.generation.ball import BallMesh, SphereMesh
from femlite.mesh.generation.disk import DiskMesh
from femlite.mesh.generation.grids import (
    BoxMesh,
    GridMesh,
    IntervalMesh,
    RectangleMesh,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
)
from femlite.mesh.generation.polygon import PolygonMesh
from femlite.mesh.mesh import Mesh
from femlite.mesh.predicates import near

__all__ = [
    "BallMesh",
    "BoxMesh",
    "DiskMesh",
    "GridMesh",
    "IntervalMesh",
    "Mesh",
    "PolygonMesh",
    "RectangleMesh",
    "SphereMesh",
    "UnitCubeMesh",
    "UnitIntervalMesh",
    "UnitSquareMesh",
    "near",
]
