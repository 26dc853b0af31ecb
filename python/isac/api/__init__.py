"""The functions for scripts and notebooks. Use them as `isac.NAME`."""
