"""Maximises many log-likelihoods at once. It knows nothing of birds."""
