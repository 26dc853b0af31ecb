"""Static plots. They draw on their own matplotlib Figure, and need no display."""
