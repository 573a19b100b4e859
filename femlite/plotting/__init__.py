"""Pictures of meshes, functions, matrices and tables. matplotlib loads on first use."""

from femlite.plotting.animation import animate
from femlite.plotting.pictures import plot

__all__ = ["animate", "plot"]
