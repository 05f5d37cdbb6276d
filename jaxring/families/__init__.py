"""The contract of a family, the registry, and a folder for each kind of data."""
