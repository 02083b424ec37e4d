"""Draws in memory and in the run file, and their convergence statistics."""
