"""Undoing a real radio's faults, as learnt from the signal itself.

`correlator` takes each frame through `frame`, and `interval` then works on the grid of one map.
"""
