"""From a bound model to a result, with its flags, checks and messages."""
