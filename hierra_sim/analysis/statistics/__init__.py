"""Means, confidence intervals and gaps, gathered block by block."""
