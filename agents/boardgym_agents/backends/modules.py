"""An evaluator for the search, made from a module that the user passed as `evaluator=`."""

from torch import nn

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, one_of
from boardgym_agents.backends.base import PRECISIONS
from boardgym_agents.backends.choice import ONLY_BUILT_IN
from boardgym_agents.backends.gpu import on_device
from boardgym_agents.backends.int8 import Int8Backend
from boardgym_agents.backends.pytorch import ModuleEvaluator
from boardgym_agents.networks.adapter import probe
from boardgym_agents.networks.modules import ModuleFunction, TrainedNetwork
from boardgym_agents.search import Evaluator


def module_evaluator(game: Game, module: nn.Module, precision: str) -> Evaluator:
    """Return an evaluator that calls the module, and so follows any later change to its weights.

    With the precision "int8", the module must be a built-in network from `load_network`. The
    evaluator then has an 8-bit copy of the weights as they are now.
    """
    evaluator = ModuleEvaluator(game, module, precision == "bfloat16")
    if one_of("precision", precision, PRECISIONS) != "int8":
        return evaluator
    if not isinstance(module, TrainedNetwork) or not module.architecture.fits_int8:
        raise BoardgymError(ONLY_BUILT_IN)
    # The 8-bit kernel does not check its inputs. This call lets the module refuse another game.
    probe(game, evaluator, "The evaluator")
    weights = on_device(ModuleFunction(module).device, module.network.weights)
    floats = {name: weight.float() for name, weight in weights.items()}
    return Int8Backend(module.game, module.architecture).evaluator(floats)
