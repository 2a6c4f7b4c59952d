"""The interference behind MMSE combiners, at a point and over a box, from the channels' Gram matrix G.

With T = G (1 + diag(q) G)^-1, I_k = 1 / T_kk - q_k, and its slope in q_j is |T_kj / T_kk|^2.
"""

from ..goal import TINY
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, bits, fmax, fmin, lanes, sqrt, where
from ..runtime.structs import LanesArray, after
from .state import Search

# The relative error of T is at most this, times the users and the condition of the scaled matrix.
_ROUNDING = 2e-15


@kernel
def _invert(
    s: Search, group: int, q: LanesArray, real: LanesArray, imag: LanesArray, mse: LanesArray
) -> None:
    """Set the lower triangle of T, by a rank-one update for each power, and 1 - q_k T_kk as a sum."""
    K, x, y = s.users, s.column_real, s.column_imag
    gram = after(s.gram, 2 * group * K * K)
    for i in range(K):
        mse[i] = lanes(1.0)
        for m in range(i * K, i * K + i + 1):
            real[m], imag[m] = lanes(gram[m]), lanes(gram[K * K + m])
    for j in range(K):
        if not bits(q[j] > 0.0):
            continue
        scale = 1.0 / (1.0 + q[j] * fmax(real[j * K + j], 0.0))
        factor = q[j] * scale
        for i in range(j):
            x[i], y[i] = real[j * K + i], 0.0 - imag[j * K + i]
            mse[i] += q[i] * factor * (x[i] * x[i] + y[i] * y[i])
        for i in range(j, K):
            x[i], y[i] = real[i * K + j], imag[i * K + j]
        mse[j] = scale
        for i in range(K):
            row = i * K
            if i == j:
                for m in range(i + 1):
                    real[row + m], imag[row + m] = scale * x[m], 0.0 - scale * y[m]
                continue
            a, b = factor * x[i], factor * y[i]
            for m in range(i + 1):
                real[row + m] = real[row + m] - a * x[m] - b * y[m]
                imag[row + m] = imag[row + m] - b * x[m] + a * y[m]
            if i > j:
                real[row + j], imag[row + j] = scale * x[i], scale * y[i]


@kernel
def _at(s: Search, k: int, j: int) -> int:
    return max(k, j) * s.users + min(k, j)


@kernel
def evaluate(s: Search) -> None:
    """Set `I` and `slope` at `q`."""
    K, real, imag = s.users, s.real_u, s.imag_u
    for group in range(s.groups):
        _invert(s, group, s.q, real, imag, s.mse_u)
        for k in range(K):
            if s.group_of[k] == group:
                inverse = 1.0 / real[k * K + k]
                s.I[k], inverse = s.mse_u[k] * inverse, inverse * inverse
                for j in range(K):
                    at = _at(s, k, j)
                    s.slope[k * K + j] = (real[at] * real[at] + imag[at] * imag[at]) * inverse
                s.slope[k * K + k] = lanes(0.0)


@kernel
def enclose(s: Search, with_slopes: bool) -> None:
    """Set the range of I over the boxes, a linear minorant of it, and perhaps the range of its slopes."""
    K, condition = s.users, lanes(0.0)
    for group in range(s.groups):
        _invert(s, group, s.l, s.real_l, s.imag_l, s.mse_l)
        _invert(s, group, s.u, s.real_u, s.imag_u, s.mse_u)
        condition = lanes(1.0)
        for k in range(K):
            s.d[k] = s.mse_u[k] / fmax(s.real_u[k * K + k], TINY)
            condition += s.d[k] * s.gram[(2 * group * K + k) * K + k]
        error = fmin(_ROUNDING * K * condition, 1.0)
        s.error = fmax(s.error, error) if group else error
        for i in range(0 if s.is_plain else K):
            for m in range(i):
                at = i * K + m
                s.size[at] = s.size[m * K + i] = sqrt(
                    s.real_l[at] * s.real_l[at] + s.imag_l[at] * s.imag_l[at]
                )
        for k in range(K):
            if s.group_of[k] == group:
                # Without any interference, I_k is 1 / G_kk.
                alone = 1.0 / s.gram[(2 * group * K + k) * K + k]
                s.I_l[k] = fmax(
                    lanes(alone * (1 - _ROUNDING)), s.mse_l[k] / s.real_l[k * K + k] * (1.0 - error)
                )
                s.I_u[k] = where(error < 0.5, s.d[k] * (1.0 + 2.0 * error), 1e100 * alone)
                if not s.is_plain:
                    _set_secant(s, k, error)
                if with_slopes:
                    _set_slopes(s, k, group, error)


@kernel
def _set_secant(s: Search, k: int, error: Lanes) -> None:
    """I_k(l + x) - I_k(l) = z' (diag(1 / x) + M)^-1 z, with z = T_k / T_kk.

    M is the Schur complement of T_kk. A diagonal above M, by Gershgorin's theorem, makes that at least a sum
    of concave terms, and so of secants.
    """
    K, size, z, root, share = s.users, s.size, s.a, s.b, s.c
    inverse = 1.0 / s.real_l[k * K + k]
    size[k * K + k] = lanes(0.0)
    for j in range(K):
        z[j], width, own = size[k * K + j] * inverse, s.u[j] - s.l[j], s.real_l[j * K + j]
        curvature = fmax(own - z[j] * size[k * K + j], 0.0) + 4.0 * error * own
        root[j], share[j] = sqrt(curvature), z[j] * width / (1.0 + width * curvature)
        size[j * K + j] = own if j != k else lanes(0.0)
    for j in range(K):
        total, width = lanes(TINY), s.u[j] - s.l[j]
        for m in range(K):
            total += fmin(size[j * K + m] + z[j] * size[k * K + m], root[j] * root[m]) * share[m]
        slope = z[j] * z[j] * share[j] / (share[j] + width * total)
        s.secant[k * K + j] = fmax(lanes(0.0), slope * (1.0 - 4.0 * error))


@kernel
def _set_slopes(s: Search, k: int, group: int, error: Lanes) -> None:
    """The slope is |c / b|^2, where [[a, c], [c', b]] is the inverse of T's block of k and j.

    Less q_k and q_j on its diagonal, that matrix rises with the other powers, which confines c to a disc.
    """
    K, low_k, high_k = s.users, s.real_l[k * s.users + k], s.real_u[k * s.users + k]
    s.least_slope[k * K + k] = s.most_slope[k * K + k] = lanes(0.0)
    s.a[k], s.b[k] = 1.0 / low_k, 1.0 / high_k
    for j in range(K):
        is_shared = s.group_of[j] == group
        if j == k or (is_shared and j > k):
            continue
        at, low_j, high_j = _at(s, k, j), s.real_l[j * K + j], s.real_u[j * K + j]
        det_l = low_k * low_j - s.size[k * K + j] * s.size[k * K + j]
        det_u = high_k * high_j - s.real_u[at] * s.real_u[at] - s.imag_u[at] * s.imag_u[at]
        both = 1.0 / (det_l * det_u)
        over_l, over_u = both * det_u, both * det_l
        doubt = 4.0 * error * (low_k * low_j * over_l + high_k * high_j * over_u)
        rise_k = high_j * over_u * (1.0 + doubt) - low_j * over_l * (1.0 - doubt) - (s.u[k] - s.l[k])
        rise_j = high_k * over_u * (1.0 + doubt) - low_k * over_l * (1.0 - doubt) - (s.u[j] - s.l[j])
        x, y = s.real_l[at] * over_l + s.real_u[at] * over_u, s.imag_l[at] * over_l + s.imag_u[at] * over_u
        centre, radius = sqrt(x * x + y * y), sqrt(fmax(rise_k * rise_j, 0.0))
        is_known = (det_l > 0.0) & (det_u > 0.0) & (doubt < 0.01)
        near = where(is_known, 0.5 * fmax(centre * (1.0 - 4.0 * doubt) - radius, 0.0) * det_u, 0.0)
        unknown = 1e100 if s.gram[(2 * group * K + j) * K + j] > 0 else 0.0
        far = where(is_known, 0.5 * (centre + radius) * (1.0 + 4.0 * doubt) * det_l, unknown)
        for one, other in ((k, j), (j, k)):
            if one == k or is_shared:
                least = near * (s.b[k] if one == k else 1.0 / high_j)
                most = far * (s.a[k] if one == k else 1.0 / low_j)
                s.least_slope[one * K + other], s.most_slope[one * K + other] = least * least, most * most
