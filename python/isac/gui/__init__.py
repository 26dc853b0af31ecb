"""The live display. Importing this loads Qt."""

from .display import live_display

__all__ = ["live_display"]
