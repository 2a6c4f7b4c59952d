# MMP branch-and-bound for every stage: what SIT was made to improve on.
method: plain
rtol: 0.01
atol: 0.0   # in each objective's unit
