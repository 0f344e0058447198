"""An existing program as a model: PEST templates and instructions, or JSON in and numbers out."""

__all__: list[str] = []
