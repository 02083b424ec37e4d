"""Expressions stored once in a graph, and their exact simplification. Every later stage works on them."""
