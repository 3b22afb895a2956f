"""Blocks on the bursts of a multi-user link."""
