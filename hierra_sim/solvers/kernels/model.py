"""One network, with gains over noise and rates in nats.

r_i = log(1 + a_i p_i / (I_i + s_i p_i))        I_i = 1 + sum_j b_ij p_j        R = sum_i w_i r_i

An extended network also has r_i <= max_rate_i, and sum_k A_mk p_k <= c_m for each shared budget m.
"""

import math
from typing import Annotated

from .. import rows
from .runtime.jit import kernel
from .runtime.lanes import LN2, lanes
from .runtime.structs import Doubles, LanesArray, Matrix, PerBudget, PerUser, Struct, after, padded


class Model(Struct):
    users: int
    # From one row of a matrix to the next.
    stride: int
    a: PerUser
    s: PerUser
    # 1 / (a + s)
    reach: PerUser
    # b_ij by receiver and by transmitter, with zeros on the diagonal.
    heard: Matrix
    caused: Matrix
    # Scaled so that R is in bit/s.
    w: PerUser
    p_max: PerUser
    min_rate: PerUser
    mu: PerUser
    p_static: float
    # The bit/s that one nat is worth.
    unit: float

    # Set by Python: whether its row is an extended one, and with how many budgets. If not, the fields below
    # are 0.
    is_extended: bool
    given_budgets: int
    p_circuit: PerUser
    # Whether any user can reach its cap. User i is above it where p_i > f_cap_i I_i. All are inf for none.
    has_caps: bool
    max_sinr: PerUser
    max_rate: PerUser
    f_cap: PerUser
    # The shared budgets that can bind: A, with a stride, and c.
    budgets: int
    budget_weights: Annotated[Doubles, lambda users, budgets: budgets * padded(users)]
    budget_limits: PerBudget


@kernel
def load_model(model: Model, row: Doubles, size: int) -> bool:
    """Returns whether no entry of the row is negative, which every bound's derivation assumes."""
    users, stride, signs = model.users, model.stride, False
    for i in range(size):
        signs |= row[i] < 0
    model.unit = row[rows.BANDWIDTH] / LN2
    model.p_static = row[rows.P_STATIC]
    for i in range(users):
        own = after(row, rows.NETWORK_HEAD + i)
        gains = after(row, rows.NETWORK_HEAD + (rows.GAIN + i) * users)
        per_noise = 1.0 / own[rows.NOISE * users]
        for j in range(users):
            b = gains[j] * per_noise if j != i else 0.0
            model.heard[i * stride + j] = b
            model.caused[j * stride + i] = b
        model.a[i] = gains[i] * per_noise
        model.s[i] = own[rows.SELF_INTERFERENCE * users] * per_noise
        model.reach[i] = 1.0 / (model.a[i] + model.s[i])
        model.w[i] = own[rows.WEIGHTS * users] * model.unit
        model.p_max[i] = own[rows.P_MAX * users]
        model.min_rate[i] = own[rows.MIN_RATE * users] / model.unit
        model.mu[i] = own[rows.MU * users]
    if model.is_extended:
        _load_extension(model, after(row, rows.NETWORK_HEAD + (rows.GAIN + users) * users))
    return not signs


@kernel
def _load_extension(model: Model, row: Doubles) -> None:
    users = model.users
    model.has_caps, model.budgets = False, 0
    for k in range(users):
        model.p_circuit[k] = row[rows.P_CIRCUIT * users + k]
        sinr = row[rows.MAX_SINR * users + k]
        if (model.a[k] - sinr * model.s[k]) * model.p_max[k] > sinr:
            model.has_caps, model.f_cap[k] = True, sinr / (model.a[k] - sinr * model.s[k])
            model.max_sinr[k], model.max_rate[k] = sinr, math.log1p(sinr)
        else:
            model.max_sinr[k] = model.max_rate[k] = model.f_cap[k] = math.inf
    limits = after(row, (rows.BUDGET_WEIGHTS + model.given_budgets) * users)
    for m in range(model.given_budgets):
        weights, at_most = after(row, (rows.BUDGET_WEIGHTS + m) * users), 0.0
        for k in range(users):
            model.budget_weights[model.budgets * model.stride + k] = weights[k]
            at_most += weights[k] * model.p_max[k]
        model.budget_limits[model.budgets] = limits[m]
        model.budgets += at_most > limits[m]


@kernel
def budget_row(model: Model, m: int) -> Doubles:
    return after(model.budget_weights, m * model.stride)


@kernel
def multiply(model: Model, matrix: Doubles, x: LanesArray, offset: float, result: LanesArray) -> None:
    """result = offset + matrix x. Four rows at a time, which share the loads of x."""
    stride = model.stride
    for i in range(0, model.users, 4):
        y0 = y1 = y2 = y3 = lanes(offset)
        for j in range(model.users):
            column, factor = after(matrix, i * stride + j), x[j]
            y0 += column[0] * factor
            y1 += column[stride] * factor
            y2 += column[2 * stride] * factor
            y3 += column[3 * stride] * factor
        result[i], result[i + 1], result[i + 2], result[i + 3] = y0, y1, y2, y3
