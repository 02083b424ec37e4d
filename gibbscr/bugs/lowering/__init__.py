"""Stage 5: write the result as the engine's cells and circuit, with values to start from."""
