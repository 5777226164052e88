"""The built-in network: its architecture, inputs, checkpoints and inference."""
