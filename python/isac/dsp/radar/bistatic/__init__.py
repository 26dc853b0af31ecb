"""Sensing at the link's receiver, which shares no clock with the transmitter."""
