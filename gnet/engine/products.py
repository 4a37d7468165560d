"""Products of small single-precision matrices, on which BLAS spends most of its time copying."""

from typing import Any

import numpy as np

from gnet.engine.compiled import jit
from gnet.engine.quad import LINE, load_line, multiply_add, splat_line, store


@jit
def multiply(a: Any, transposed: bool, b: Any, out: Any) -> None:
    """out ← a·b, or aᵀ·b, for C-ordered arrays."""
    (m, n), depth, flat = out.shape, len(b), a.reshape(-1)
    down, along = (1, m) if transposed else (depth, 1)
    if m < 4 or n < LINE:
        for i in range(m):
            for j in range(n):
                out[i, j] = 0
            for k in range(depth):
                for j in range(n):
                    out[i, j] += flat[i * down + k * along] * b[k, j]
        return
    # In tiles that stay in registers. The last ones overlap their neighbours.
    for column in range(0, n, LINE):
        j = min(column, n - LINE)
        for row in range(0, m, 4):
            i = min(row, m - 4)
            s0 = s1 = s2 = s3 = splat_line(0.0)
            at, below = i * down, j
            for _ in range(depth):
                line = load_line(b, below)
                s0 = multiply_add(splat_line(flat[np.uintp(at)]), line, s0)
                s1 = multiply_add(splat_line(flat[np.uintp(at + down)]), line, s1)
                s2 = multiply_add(splat_line(flat[np.uintp(at + 2 * down)]), line, s2)
                s3 = multiply_add(splat_line(flat[np.uintp(at + 3 * down)]), line, s3)
                at, below = at + along, below + n
            store(out, i * n + j, s0)
            store(out, (i + 1) * n + j, s1)
            store(out, (i + 2) * n + j, s2)
            store(out, (i + 3) * n + j, s3)
