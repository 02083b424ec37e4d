"""The compiler from a family's hidden Markov model to a circuit."""
