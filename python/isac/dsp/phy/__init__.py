"""The physical layer: the waveform, its modems, the resource grid and the antennas."""
