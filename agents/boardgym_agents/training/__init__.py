"""What both trainers share: settings, budget, learner, hooks, and the runner that drives them."""
