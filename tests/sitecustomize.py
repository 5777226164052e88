"""Python runs this in each process that `support.python` starts."""

import atexit
import gc

gc.set_threshold(50_000)  # As in conftest.py.
atexit.register(gc.freeze)  # The last collections would take a second, with PyTorch loaded.
