# MMP branch-and-bound and SIT, as published.
method: paper
rtol: 0.01
atol: 0.0   # in each objective's unit
