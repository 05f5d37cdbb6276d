"""Fits models with many random effects, by the Laplace approximation in blocks.

Given the effects that all species share, such as those of the years, the species are independent.
So the information about the effects has a *block* for each species, and a *border* of the shared
effects. All work is done block by block, and its time is linear in the species or sites.

JAX gives every derivative of the likelihood (`conditional`), and NumPy does the linear algebra
(`posterior`). `laplace` makes the marginal likelihood of the two, and `climbing` finds its peak.
"""
