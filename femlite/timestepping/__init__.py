"""TimeIntegrator, schemes and stability."""

__all__: list[str] = []
