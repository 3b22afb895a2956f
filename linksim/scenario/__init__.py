"""A scenario's schema, checks and presets, and building and running its pass."""
