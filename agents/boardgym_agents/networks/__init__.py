"""The one PyTorch definition of the network, its inputs, and users' networks in its place."""
