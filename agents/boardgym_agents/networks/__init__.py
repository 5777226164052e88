"""The network's layers in PyTorch, their inputs, and the ways to use a user's network instead.

Start with `network`, which defines the layers. The public class `Network` wraps those layers, and
is in `boardgym_agents.network`.

The built-in network:
    network: The residual network that the trainers use, and PPO's small dense network.
    encoding: How an observation becomes the inputs, and how an action is read from the outputs.
    predictions: The arguments and the result of a call to the public `Network`.
    evaluator: The network as an evaluator, which is the function that the search calls.

Any kind of network:
    architecture: A description of a network, as a checkpoint stores it.
    base: The interface that the trainers rely on.
    building: Making a network from its description.
    growth: Starting a larger network from the weights of a smaller one.
    revival: Giving dead units a new start.

A user's code:
    factory: The arguments `network=` and `tower=`, and the record of them that a run stores.
    modules: A user's module for our trainers, and our networks as ordinary modules for users.
    adapter: A user's function or module as an evaluator, with checks of all that it returns.

An agent must be able to play without PyTorch. So only `network`, `base`, `building`, `growth`,
`revival` and `modules` import PyTorch.
"""
