"""Element files, orbits, and passes over sites on the ground."""
