"""What Python and the kernels exchange: one row of doubles for each instance. Imports no numba.

A row starts with the columns named here, and goes on with blocks of K entries.
"""

# A network, in SI units: these, then a block for each name in `network.PER_USER`, then K rows of gains.
BANDWIDTH, P_STATIC, NETWORK_HEAD = range(3)
P_MAX, NOISE, MIN_RATE, WEIGHTS, MU, SELF_INTERFERENCE, GAIN = range(7)

# A goal: the largest t for which an allocation has
#     throughput - PRICE total power >= THROUGHPUT + t THROUGHPUT_STEP
#     efficiency                     >= GEE + t GEE_STEP
#     total power                    <= BUDGET - t BUDGET_STEP
#     rate_i                         >= max(min_rate_i, COMMON_RATE, t step_i),  with the steps in one block.
THROUGHPUT, THROUGHPUT_STEP, PRICE, GEE, GEE_STEP, BUDGET, BUDGET_STEP, COMMON_RATE, GOAL_HEAD = range(9)

# A result: these, then the powers and the rates. MEMORY is the most that the open boxes took, in bytes.
VALUE, BOUND, STATUS, NODES, SECONDS, MEMORY, RESULT_HEAD = range(7)

# An open box: these, then its lower and its upper corner. BOX_SHARE is its part of the search tree, had
# every split been even.
BOX_UPPER, BOX_THETA_LOW, BOX_THETA_HIGH, BOX_SHARE, BOX_HEAD = range(5)
