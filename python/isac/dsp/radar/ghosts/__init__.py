"""The rules against ghosts, by their cause. The detector, the objects and the tracker all ask here.

`sidelobes` has what a strong echo leaves around it, `clutter` what the radio's faults leave of the
static ones, and `flicker` what their own unrest does. `reverberation` has the echoes that came by
way of a wall as one map shows them, and `multipath` and `walls` as tracks do. `evidence` weighs
those two.
"""
