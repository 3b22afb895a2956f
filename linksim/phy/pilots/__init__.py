"""Pilots, and the channel estimates that come from them."""
