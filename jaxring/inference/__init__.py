"""Fits, bootstraps, and what the data can and cannot give."""
