"""Stage 1: the syntax of the language, and the meaning of its functions and distributions."""
