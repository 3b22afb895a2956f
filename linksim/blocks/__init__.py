"""Adapters that put the mathematics into a flowgraph."""
