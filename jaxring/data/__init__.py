"""Validated tables and their labels."""
