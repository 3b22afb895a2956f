"""Paths, the channel operator, fading along a pass, and what the transmitter knows of it."""
