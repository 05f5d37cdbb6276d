"""Speed and memory beside TMB. Run with ``python -m benchmarks``."""
