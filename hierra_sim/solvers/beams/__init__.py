"""Optimal beams and the standard precoders. docs/beamforming-bounds.md has the mathematics."""
