"""Start, watch and stop the worker processes of one machine."""
