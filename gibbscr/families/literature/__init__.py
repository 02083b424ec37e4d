"""The published models, with their sources' priors, names and BUGS code."""
