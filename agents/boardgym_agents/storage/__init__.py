"""The files that training writes. Start with `checkpoint`.

checkpoint: A network's weights, with a record of what the network is.
run: The folder of a training run, which stays usable whenever the run is stopped.
tensors: The file format under both, which is safetensors with one JSON record.
migrations: Turning files from earlier releases into today's format.
signing: Signatures for the pickles in which a comparison stores a user's agents.
"""
