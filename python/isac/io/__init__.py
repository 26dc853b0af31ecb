"""Files: recordings, channels and power allocations."""
