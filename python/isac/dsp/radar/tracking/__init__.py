"""From the objects of each map to tracks."""
