"""Outside engines that speak GTP, as agents."""
