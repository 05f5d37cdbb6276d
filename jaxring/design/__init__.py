"""Formulas and fixed values to matrices. It knows no family."""
