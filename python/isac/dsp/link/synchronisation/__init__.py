"""From the link's samples to grids as a radar with the transmitter's own clocks would have them."""
