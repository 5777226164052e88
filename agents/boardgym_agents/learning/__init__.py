"""What the AlphaZero and PPO trainers share: network, settings, run folders and logs."""
