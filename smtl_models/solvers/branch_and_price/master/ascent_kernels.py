"""Block coordinate ascent on the multipliers pi of Zbar, one feature at a time."""

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.runtime.jit import kernel, step

NEGLIGIBLE = 25.0  # temperatures above the minimum at which a support drops out of a soft minimum
LIKELY = 0.5  # above this probability, a feature's absence is summed directly, not found by subtraction


@kernel("void(i4[:,::1], i8[::1], i8, i8[::1], i4[::1])")
def index_members(indices: Array, task: Array, n_tasks: int, starts: Array, members: Array) -> None:
    """Counting sort: the supports of task k that hold feature j are members[starts[i] : starts[i + 1]], i = j K + k.

    ``starts`` must come zeroed, with two entries more than there are such pairs.
    """
    for n in range(len(indices)):
        for j in indices[n]:
            starts[j * n_tasks + task[n] + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for n in range(len(indices)):
        for j in indices[n]:
            at = j * n_tasks + task[n] + 1
            members[starts[at]] = n
            starts[at] += 1


@step
def soft_minimum(values: Array, members: Array, begin: int, end: int, temperature: float) -> float:
    """-temperature log sum exp(-value / temperature) over members[begin:end]."""
    least, total = np.inf, 0.0
    for i in range(begin, end):
        least = min(least, values[members[i]])
    if least == np.inf:
        return least
    for i in range(begin, end):
        reduced_cost = values[members[i]] - least
        if reduced_cost < NEGLIGIBLE * temperature:
            total += np.exp(-reduced_cost / temperature)
    return least - temperature * np.log(total)


@kernel("void(f8[::1], f8, i8[::1], f8[:,::1])")
def project_pi(v: Array, delta: float, order: Array, blocks: Array) -> None:
    """Replace v (K,) by the nearest point with sum_{k in A} v_k <= delta h(|A|) for every A, and equality for all K.

    That set is the permutahedron of the steps delta (K - 1 - 2 i) / K, and the projection is an isotonic regression.
    ``order`` is any permutation and ``blocks`` (2, K) is scratch.
    """
    K, stride = len(v), len(v)
    while stride > 1:  # Shell sort, descending
        stride = stride // 3 + (stride < 3)
        for i in range(stride, K):
            item, at = order[i], i
            while at >= stride and v[order[at - stride]] < v[item]:
                order[at] = order[at - stride]
                at -= stride
            order[at] = item
    top = -1
    for i in range(K):
        top += 1
        blocks[0, top], blocks[1, top] = v[order[i]] - delta * (K - 1 - 2 * i) / K, 1.0
        while top and blocks[0, top - 1] * blocks[1, top] < blocks[0, top] * blocks[1, top - 1]:
            top -= 1
            blocks[0, top] += blocks[0, top + 1]
            blocks[1, top] += blocks[1, top + 1]
    i = 0
    for block in range(top + 1):
        for _ in range(int(blocks[1, block])):
            v[order[i]] -= blocks[0, block] / blocks[1, block]
            i += 1


@kernel("f8(f8[::1], i4[::1], i8[::1], i8[::1], i4[::1], f8, f8, f8, f8[:,::1], i8[::1], f8[:,::1], f8[::1])")
def sweep_pi(
    priced: Array,
    every: Array,
    first_rows: Array,
    starts: Array,
    members: Array,
    delta: float,
    temperature: float,
    reach: float,
    pi: Array,
    order: Array,
    work: Array,
    saved: Array,
) -> float:
    """Set each feature's K multipliers (a row of ``pi``) to their best, and return the sum of the tasks' soft minima.

    With a_k the soft minimum of task k with the feature, less that without, the best multipliers are the projection of
    -a. Each a_k is first cut off at +-reach, which keeps multipliers no larger than they need to be. ``priced`` holds
    the columns' priced values, task k's in first_rows[k] : first_rows[k + 1]; ``every`` is 0, 1, 2, ... ``work`` (6, K)
    and ``saved`` (like priced) are scratch.
    """
    K = pi.shape[1]
    total, inside, outside, new = work[0], work[1], work[2], work[3]
    for k in range(K):
        total[k] = soft_minimum(priced, every, first_rows[k], first_rows[k + 1], temperature)
    for j in range(len(pi)):
        for k in range(K):
            begin, end = starts[j * K + k], starts[j * K + k + 1]
            inside[k] = soft_minimum(priced, members, begin, end, temperature)
            distance = (inside[k] - total[k]) / temperature
            if distance > NEGLIGIBLE:
                outside[k] = total[k]
            elif np.exp(-distance) < LIKELY:
                outside[k] = total[k] - temperature * np.log1p(-np.exp(-distance))
            else:
                for i in range(begin, end):
                    saved[i - begin], priced[members[i]] = priced[members[i]], np.inf
                outside[k] = soft_minimum(priced, every, first_rows[k], first_rows[k + 1], temperature)
                for i in range(begin, end):
                    priced[members[i]] = saved[i - begin]
            new[k] = min(max(outside[k] - inside[k] + pi[j, k], -reach), reach)
        project_pi(new, delta, order, work[4:])
        for k in range(K):
            change, pi[j, k] = new[k] - pi[j, k], new[k]
            for i in range(starts[j * K + k], starts[j * K + k + 1]):
                priced[members[i]] += change
            odds = inside[k] + change - outside[k]
            total[k] = min(inside[k] + change, outside[k])
            if abs(odds) < NEGLIGIBLE * temperature:
                total[k] -= temperature * np.log1p(np.exp(-abs(odds) / temperature))
    result = 0.0
    for k in range(K):
        result += total[k]
    return result
