"""Where a network runs: in the 8-bit kernel, in PyTorch on the CPU, or in PyTorch on a GPU.

Each of these is a back end. Start with `base`, and then read `choice`.

base: `Backend`, the interface that the trainers and the agents use.
choice: Which back end learns and which plays, given the user's `device` and `precision`.
checks: Comparing a GPU or the 8-bit kernel with PyTorch on the CPU, before it is trusted.
int8: The 8-bit kernel, a fast copy of the built-in network for the CPU.
pytorch: The back end for every other case.
gpu: The one thread that may use a GPU, and the merging of other threads' calls into batches.
modules: An evaluator for a module that the user holds, and may go on training.
"""
