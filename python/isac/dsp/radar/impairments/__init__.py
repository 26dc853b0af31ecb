"""Undoing a real radio's faults, as learnt from the signal itself: the clean-up.

`frame` works on symbols, which come from `samples` or from a grid in `clean_up`. `interval` then
works on the rows of one map.
"""
