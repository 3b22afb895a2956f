"""The physical layer: coding, mapping, waveforms and equalisers."""
