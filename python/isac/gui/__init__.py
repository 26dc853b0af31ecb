"""The live display. Importing this loads Qt."""

import sys

_excepthook = sys.excepthook
try:
    from .display import live_display
finally:  # pyqtgraph replaces it as it loads, but the hook is the program's to choose
    sys.excepthook = _excepthook

__all__ = ["live_display"]
