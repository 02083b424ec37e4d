"""For the plain sampler: the joint density as the code wrote it, and states that cannot be summed out."""
