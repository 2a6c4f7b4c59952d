"""Everything jitted. Importing any of it imports numba."""
