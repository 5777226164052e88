"""Outside engines for Go and Blokus as agents, by way of the Go Text Protocol (GTP).

- `agent` keeps an engine's board in step with the game, and asks for its moves. Start there.
- `process` starts an engine from its command line, talks to it, and ends it.
"""
