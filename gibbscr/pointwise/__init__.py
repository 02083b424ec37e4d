"""What a program says of each animal at given parameters: the probability of its history, and replicates of it."""
