"""Access schemes, their rates, and the design of precoders."""
