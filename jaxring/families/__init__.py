"""Families: their parameters, formulas, likelihoods and simulators."""
