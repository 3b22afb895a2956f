"""Blocks on plain arrays, whose first axis counts code blocks. Their constructors set them up."""
