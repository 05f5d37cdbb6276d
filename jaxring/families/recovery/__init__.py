"""Dead recoveries."""
