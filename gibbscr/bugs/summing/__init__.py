"""Stage 4: sum the latent states out of the joint density."""
