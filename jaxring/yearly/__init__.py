"""A scheme's yearly report: every species in one model, its trends, and an indicator."""
