"""Log-likelihoods as pure JAX functions: arrays in, a scalar out."""
