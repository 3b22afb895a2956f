"""Readers of element files: TLE, and OMM in each of its syntaxes."""
