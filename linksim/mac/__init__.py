"""Timing, link adaptation, both ends of HARQ, multiplexing and packets."""
