"""Each model's mathematics, as pure JAX functions.

A family's *cell function* is its definition: from rates to the chance, or the mean, of each
observable cell. It takes NumPy arrays too, so that a simulation needs nothing compiled. A
log-likelihood of pooled counts is a fast path, which a test holds to the cell function.
"""
