"""Serves any agent over the Go Text Protocol (GTP), version 2.

A controller, such as a Go program with a window or a match runner, sends a command on each line.
The engine answers. The Blokus program Pentobi has extended GTP to Blokus, and we follow it there.
Start at `server`, and then read `engine`.

    server: Reads command lines and writes responses. It knows no game.
    engine: What each command does.
    clock: Divides a player's remaining time among the moves.
    thinking: Reports an agent's analysis, for the command `lz-analyze`.

The client side, which lets an outside engine play as an agent, is `boardgym_agents.gtp`.
"""
