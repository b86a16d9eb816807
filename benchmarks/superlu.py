"""Times SuperLU on the finished matrix of networks/heavy_pair.yaml.  Argument: the level N"""

import json
import sys
import time

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

level, service = int(sys.argv[1]), 1 / 0.98
total, b = np.tril_indices(level + 1)
a, states = total - b, np.arange(len(b))
moves = (
    (total < level, states + total + 1, 1.0),
    (a > 0, states + 1, service),
    (b > 0, states - total - 1, service),
)
source, target, rate = map(
    np.concatenate,
    zip(*((states[on], to[on], np.full(on.sum(), r)) for on, to, r in moves), strict=True),
)
inflows = csc_array((rate, (target, source)), shape=(len(b), len(b)))
matrix = (diags_array(inflows.sum(0)) - inflows).tocsc()
right, matrix = inflows[1:, [0]].toarray()[:, 0], matrix[1:, 1:]
start = time.perf_counter()
x = np.append(1, splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(right))
print(json.dumps({"seconds": time.perf_counter() - start, "value": a @ x / x.sum()}))
