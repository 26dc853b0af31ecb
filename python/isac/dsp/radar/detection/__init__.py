"""Finding the echoes in a grid, with a bounded amount of work."""
