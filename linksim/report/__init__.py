"""The HTML report of a pass, and its figures."""
