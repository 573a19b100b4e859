"""Reading meshes. Each format's module fills a `Contents`, and `building` makes the mesh from that."""

from femlite.io.reading.formats import read_mesh

__all__ = ["read_mesh"]
