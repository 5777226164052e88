"""Tools that every layer shares. They know nothing about games, and each can be read alone.

- Input: `checks` has `BoardgymError` and the checks of single values. `validation` checks whole
  structures. `spec` reads text such as "mcts:simulations=100".
- Files: `files` reads them and writes them safely. `json_lines` keeps logs, `folders` locks output
  folders, and `patterns` expands paths such as games/*.sgf.
- Computers: `machine` counts cores and memory. `threads`, `processes` and `cluster` run work on
  other threads, in other processes and on Ray.
- Users' code: `users_code` tells it apart from libraries. `pickling` sends it to other processes,
  and `tracebacks` reports its errors.
- The terminal: `progress` has the progress bar, and `code_pages` makes any text printable.
"""
