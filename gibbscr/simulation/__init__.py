"""Data drawn from a model, with the truth behind them."""
