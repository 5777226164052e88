"""Where a network runs: the 8-bit engine, PyTorch on the cores, or a GPU."""
