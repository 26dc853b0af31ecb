"""Radar for any waveform, on the samples themselves: the cross-ambiguity function and CLEAN."""
