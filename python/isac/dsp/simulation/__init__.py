"""Simulated scenes and radios."""
