"""Whether a model fits its data, and whether the data inform its parameters."""
