"""95% limits: the delta method, profiles and the bootstrap."""
