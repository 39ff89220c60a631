"""What every stage shares: arrays, loops, checks and the process's resources."""
