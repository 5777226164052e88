"""Playing scheduled games: here, in worker processes or on Ray."""
