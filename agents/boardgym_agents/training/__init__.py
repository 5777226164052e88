"""What every trainer shares: run folder, settings, clock, monitor and optimiser."""
