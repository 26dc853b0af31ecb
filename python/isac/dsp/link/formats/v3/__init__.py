"""Version 3 of the frame: superframes of short bursts, with no preamble and data in each symbol."""
