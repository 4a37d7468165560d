"""Products of small single-precision matrices, on which BLAS spends most of its time copying."""

from typing import Any

import numpy as np

from gnet.engine.compiled import jit
from gnet.engine.quad import LINE, load_line, multiply_add, splat_line, store


@jit
def multiply(a: Any, transposed: bool, b: Any, out: Any) -> None:
    """Set out ← a·b, or aᵀ·b if `transposed`. All three arrays are C-ordered."""
    m, n = out.shape
    depth = len(b)
    # The left factor's entry (i, k) is flat_a[i·row_step + k·depth_step].
    flat_a = a.reshape(-1)
    row_step = 1 if transposed else depth
    depth_step = m if transposed else 1
    if m < 4 or n < LINE:
        for i in range(m):
            for j in range(n):
                out[i, j] = 0
            for k in range(depth):
                for j in range(n):
                    out[i, j] += flat_a[i * row_step + k * depth_step] * b[k, j]
        return
    # Tiles of four rows by one cache line stay in registers. The last tiles overlap.
    for column in range(0, n, LINE):
        j = min(column, n - LINE)
        for row in range(0, m, 4):
            i = min(row, m - 4)
            sum0 = sum1 = sum2 = sum3 = splat_line(0.0)
            in_a = i * row_step
            in_b = j
            for _ in range(depth):
                line = load_line(b, in_b)
                sum0 = multiply_add(splat_line(flat_a[np.uintp(in_a)]), line, sum0)
                sum1 = multiply_add(splat_line(flat_a[np.uintp(in_a + row_step)]), line, sum1)
                sum2 = multiply_add(splat_line(flat_a[np.uintp(in_a + 2 * row_step)]), line, sum2)
                sum3 = multiply_add(splat_line(flat_a[np.uintp(in_a + 3 * row_step)]), line, sum3)
                in_a += depth_step
                in_b += n
            store(out, i * n + j, sum0)
            store(out, (i + 1) * n + j, sum1)
            store(out, (i + 2) * n + j, sum2)
            store(out, (i + 3) * n + j, sum3)
