"""`fast`, `paper` and SCIP side by side: `python -m benchmarks.solvers`."""
