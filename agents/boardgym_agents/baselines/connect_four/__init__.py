"""An exact solver for Connect Four, and its opening book."""
