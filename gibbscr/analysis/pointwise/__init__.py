"""What a fit says of each animal: the probability of its history, and replicates of it."""
