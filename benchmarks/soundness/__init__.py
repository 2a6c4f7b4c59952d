"""Try to fool the fast search with random networks: `python -m benchmarks.soundness`."""
