"""Stage 3: find what depends on what, and so which unknowns are summed out, sampled or predicted."""
