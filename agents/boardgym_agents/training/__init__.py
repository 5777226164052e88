"""What both trainers share. Start reading at `runner.run_training`.

settings     The settings that every trainer takes, and how a setting is declared.
resolution   From the settings that a user gave to those that a run uses.
hooks        The user's own functions that change training.
trainer      What an algorithm must provide, and what one iteration takes and returns.
runner       The loop that runs the iterations, and saves the run after each.
budget       How much of the time or the steps is spent, and how long the next iteration is.
clock        The time by which a run is measured.
learner      The network in training, with its optimiser.
matches      The games that are played at each checkpoint.
monitor      The progress bar and the log of metrics.
plots        The page of plots.
"""
