"""Undoing a real radio's faults, as learnt from the signal itself.

`frame` works on the symbols of one frame, and `interval` on the grid of one map.
"""
