"""Stage 2: unroll the loops over the data, which gives every stochastic node with its parents."""
