"""Writing meshes and results."""

__all__: list[str] = []
