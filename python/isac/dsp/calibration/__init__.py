"""A radio's own loop: its delay, its frequency response, and where range 0 lies."""
