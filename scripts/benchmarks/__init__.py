"""The rows of scripts/benchmark.py. Each takes `quick`, and returns a `Result`."""
