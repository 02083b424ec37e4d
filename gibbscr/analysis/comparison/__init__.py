"""Information criteria, and the ranking and averaging of models."""
