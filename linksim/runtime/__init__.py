"""The flowgraph engine: blocks, ports and their scheduling on SimPy. It knows nothing of radio."""
