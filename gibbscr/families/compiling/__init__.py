"""The machinery that all families share, which turns a declaration, formulas and data into a Program."""
