"""A streaming link-level simulator for RSMA-OTFS over LEO satellite passes."""
