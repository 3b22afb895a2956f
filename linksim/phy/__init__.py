"""The physical layer: frames, modems, constellations, coding, pilots, detectors, cancellation."""
