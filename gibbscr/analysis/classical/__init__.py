"""Maximum likelihood, with standard errors and Akaike weights."""
