"""The algorithms as published: the baseline."""
