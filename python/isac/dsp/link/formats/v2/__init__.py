"""Version 2 of the frame: LDPC at a rate that the header names, down to far below the noise."""
