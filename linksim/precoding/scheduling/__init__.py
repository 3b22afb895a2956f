"""Sharing time among designs for sets of users."""
