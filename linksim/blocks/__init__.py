"""Thin blocks that put the mathematics into a flowgraph."""
