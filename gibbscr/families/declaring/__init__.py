"""What a family is declared with: its probabilities, its options and its hidden Markov model."""
