"""A device for PyTorch that computes on the CPU, but behaves as a GPU does.

It refuses a second thread and tensors that were left on the CPU, and every copy back to the CPU
takes a while. PyTorch cannot forget a device, so import this only in a process of its own.
"""

import threading
import time

import torch
from torch.utils._pytree import tree_flatten, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

from boardgym_agents.backends import choice

_setup_privateuseone_for_python_backend("standin")
DEVICE = torch.device("standin", 0)
LATENCY = 0.002  # The seconds that a copy back to the CPU takes.
aten = torch.ops.aten
threads = set()  # The threads that have used the device.
fetched = []  # How many numbers each copy back to the CPU held.
shapes = set()  # Each operation that it ran, with the shapes of its tensors.
# A test may put a function here that replaces an operation. The key None replaces every operation
# except copies.
faults = {}
_COPIES = (aten._to_copy.default, aten.copy_.default)


def _enter():
    """Note that this thread uses the device, and refuse it if another already has."""
    threads.add(threading.get_ident())
    if len(threads) > 1:
        raise RuntimeError("A second thread has used the device.")


def _fetch(count):
    fetched.append(count)
    time.sleep(LATENCY)


class OnDevice(torch.Tensor):
    """A tensor on the stand-in device. Its numbers are really in the CPU tensor `held`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        tensor = cls._make_wrapper_subclass(
            cls, held.shape, **layout, dtype=held.dtype, device=DEVICE
        )
        tensor.held = held
        return tensor

    def __tensor_flatten__(self):
        return ["held"], None

    @staticmethod
    def __tensor_unflatten__(tensors, *_):
        return OnDevice(tensors["held"])

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), options=None):
        _enter()
        options = dict(options or {})
        given = [x for x in tree_flatten((args, options))[0] if isinstance(x, torch.Tensor)]
        if function not in _COPIES and any(x.is_cpu and x.ndim for x in given):
            raise RuntimeError(f"{function} was given tensors on two devices.")
        goes_to_cpu = str(options.pop("device", None)) == "cpu"
        goes_to_cpu |= function is aten.copy_.default and args[0].is_cpu
        if goes_to_cpu or function is aten._local_scalar_dense.default:
            _fetch(given[0].numel())
        args, options = tree_map(lambda x: getattr(x, "held", x), (args, options))
        shapes.add((function, *(x.shape for x in given)))
        fault = faults.get(function, None if function in _COPIES else faults.get(None))
        result = fault(function, *args, **options) if fault else function(*args, **options)
        if goes_to_cpu:
            return result
        known = {id(x.held): x for x in given if isinstance(x, OnDevice)}

        def wrap(x):
            if not isinstance(x, torch.Tensor):
                return x
            return known[id(x)] if id(x) in known and function._schema.is_mutable else OnDevice(x)

        return tree_map(wrap, result)


def _made_by(function):
    def make(*args, **options):
        _enter()
        return OnDevice(function(*args, **options | {"device": "cpu"}))

    return make


_library = torch.library.Library("aten", "IMPL")
for _name in ("empty.memory_format", "empty_strided", "arange", "arange.start_step"):
    _packet, _, _overload = _name.partition(".")
    _function = getattr(getattr(aten, _packet), _overload or "default")
    _library.impl(_name, _made_by(_function), "PrivateUse1")
choice.accelerators = lambda: {"mps": str(DEVICE)}
