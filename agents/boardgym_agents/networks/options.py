"""What settings and agents must know of networks before PyTorch is imported."""

from boardgym.util.checks import BoardgymError

# Of the built-in network. The first has fewer inputs, none for scoring, and trains with batch norm.
EDITION = 2
DEVICES = ("auto", "cpu", "cuda", "mps")
POLICIES = ("conv", "mlp")
PRECISIONS = ("auto", "int8", "bfloat16", "float32")


class MismatchError(RuntimeError):
    """Stored tensors are those of another network. A device's errors are never of this kind."""


class DivergedError(BoardgymError):
    def __init__(self) -> None:
        super().__init__(
            "The loss or the weights became NaN or infinite, so training stopped. The last good "
            "checkpoint is untouched. Start a new run with a lower learning_rate."
        )
