"""Four short histories that mix every scheme, on a graph whose other hazards are known."""

from dataclasses import replace

import numpy as np
import oracle
from support import likelihood_of, read, table

from bayesmsm._public import contents

ROWS = [
    [(0, [0], "panel"), (0.7, [0], "panel"), (2, [1], "panel"), (4.5, [2], "entry")],
    [(0, [0], "panel"), (1.5, [0, 1], "panel"), (3, [2], "entry")],
    [(0.4, [0], "panel"), (1.2, [1], "exact"), (2.9, [1], "exact"), (5, [2], "panel")],
    [(0, [0], "panel"), (3.1, [1], "panel")],
]
MOVES = ["1 <-> 2", "1 -> 3", "2 -> 3"]
OTHERS = {"rate[2 -> 1]": 0.2, "rate[1 -> 3]": 0.1, "rate[2 -> 3]": 0.25, "shape[2 -> 3]": 1.4}


def mixed_histories(**columns):
    data = table(*([(t, s[0] + 1 if len(s) == 1 else 99) for t, s, _ in own] for own in ROWS))
    data = data.assign(how=[row[2] for own in ROWS for row in own], **columns)
    return read(data, observed="how", censored={99: [1, 2]})


def matrix(onset_hazard):
    return lambda t: oracle.generator(
        3, {(0, 1): onset_hazard(t), (1, 0): 0.2, (0, 2): 0.1, (1, 2): 0.35 * t**0.4}
    )


def with_cells(likelihood, cells):
    return likelihood.on_mesh(replace(likelihood.mesh, cells=likelihood.mesh.cells * cells))


def assert_gradient(known, data, cells=2):
    likelihood = likelihood_of(known.model, data)
    likelihood, point = (
        with_cells(likelihood, cells),
        contents(known).working(likelihood.tied),
    )
    expected = oracle.differences(lambda x: likelihood.with_gradient(x)[0], point)
    np.testing.assert_allclose(likelihood.with_gradient(point)[1], expected, rtol=1e-5, atol=1e-6)
