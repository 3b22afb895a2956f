"""Reading and writing files: text, TOML, JSON, SigMF, cases and designs."""
