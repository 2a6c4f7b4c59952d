"""Heuristics that certify nothing. They maximise throughput, and only test the minimum rates."""
