"""What the experiments share: arguments, running, saving progress and reporting."""
