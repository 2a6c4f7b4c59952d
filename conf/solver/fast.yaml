# The depth-first search with tight bounds.
method: fast
rtol: 1.0e-4
atol: 0.0   # in each objective's unit
