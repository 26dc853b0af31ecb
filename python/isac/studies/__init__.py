"""Seeded Monte Carlo trials over a sweep, on all cores or on a cluster."""
