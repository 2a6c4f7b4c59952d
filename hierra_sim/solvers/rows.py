"""What Python and the kernels exchange: one row of doubles for each instance. Imports no numba.

A row starts with the columns named here, and goes on with blocks of K entries.
"""

# A network, in SI units: these, then a block for each name in `network.PER_USER`, then K rows of gains.
BANDWIDTH, P_STATIC, NETWORK_HEAD = range(3)
P_MAX, NOISE, MIN_RATE, WEIGHTS, MU, SELF_INTERFERENCE, GAIN = range(7)
# An extended row goes on with these blocks, then M rows of budget weights, and then the M limits.
MAX_SINR, P_CIRCUIT, BUDGET_WEIGHTS = range(3)

# A goal: the largest t for which an allocation has
#     throughput - PRICE total power >= THROUGHPUT + t THROUGHPUT_STEP
#     efficiency                     >= GEE + t GEE_STEP
#     total power                    <= BUDGET - t BUDGET_STEP
#     geometric mean of the rates    >= PROPORTIONAL + t PROPORTIONAL_STEP
#     sum of the efficiencies        >= WSEE + t WSEE_STEP
#     rate_i                         >= max(min_rate_i, COMMON_RATE, t step_i),  with the steps in one block.
THROUGHPUT, THROUGHPUT_STEP, PRICE, GEE, GEE_STEP, BUDGET, BUDGET_STEP, COMMON_RATE = range(8)
PROPORTIONAL, PROPORTIONAL_STEP, WSEE, WSEE_STEP, GOAL_HEAD = range(8, 13)

# A result: these, then the powers, carrier by carrier, any beams as pairs of doubles, and the rates. MEMORY
# is the most that the open boxes took, in bytes.
VALUE, BOUND, STATUS, NODES, SECONDS, MEMORY, RESULT_HEAD = range(7)

# An open box: these, then its lower and its upper corner. BOX_SHARE is its part of the search tree, had
# every split been even.
BOX_UPPER, BOX_THETA_LOW, BOX_THETA_HIGH, BOX_SHARE, BOX_HEAD = range(5)

# An uplink with many antennas: BANDWIDTH, P_STATIC and these, then the blocks below, and then for each group
# of receivers with the same antennas the real and the imaginary part of the channels' Gram matrix. So much of
# the total as FREE_POWER draws nothing. Its result has the powers, but no rates.
TOTAL_POWER, FREE_POWER, BEAM_HEAD = range(2, 5)
BEAM_P_MAX, BEAM_MIN_RATE, BEAM_MAX_SINR, BEAM_WEIGHTS, BEAM_MU, GRAM = range(6)
