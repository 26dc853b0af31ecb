"""From resource grids to the measurement of each coherent processing interval (CPI)."""
