"""Version 1 of the frame: a differential header, and a body with the convolutional code."""
