"""Maximum likelihood, tests of fit, model comparison, synchrony and simulation studies."""
