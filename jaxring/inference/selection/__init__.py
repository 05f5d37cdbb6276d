"""Tests of fit, AICc, nested tests and averaging."""
