"""The data and the initial values: what the code takes from them, and an account of all that it leaves."""
