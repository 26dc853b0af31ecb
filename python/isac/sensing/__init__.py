"""Recordings in, radar results out: the work of `gr_isac sense`."""
