"""Waveforms: their transforms, guards and prefixes."""
