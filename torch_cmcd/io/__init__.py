"""Signal files. `read` is public, as are `save_filter` and `load_filter` at the top level."""

from .signals import Signal, read

__all__ = ["Signal", "read"]
