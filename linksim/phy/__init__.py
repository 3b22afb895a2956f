"""The physical layer: packets, coding, mapping, waveforms, pilots, equalisers, cancellation."""
