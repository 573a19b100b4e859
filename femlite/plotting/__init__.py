"""Pictures. matplotlib loads on first use."""

__all__: list[str] = []
