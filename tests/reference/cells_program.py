"""The linear program of Ziliaskopoulos (2000): a lower bound on travel time to a single destination."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_array, csr_array, diags_array, eye_array, kron


def least_travel_time(pairs, origin, sink, arrivals, forward, backward, capacity, storage):
    """In vehicle-steps. `pairs` joins cells; the diagram's arguments are by step and cell."""
    steps, cells = np.shape(capacity)
    # The buffer before the origin is one more cell, and the destination lies beyond that.
    source, target = np.array([*pairs, (cells, origin), (sink, cells + 1)]).T
    leaves, enters = ((ends == np.arange(cells + 1)[:, None]).astype(float) for ends in (source, target))
    each, on_road = eye_array(steps), eye_array(cells, cells + 1)
    out_of, into = kron(each, csr_array(leaves[:cells])), kron(each, csr_array(enters[:cells]))
    # The unknowns are the vehicles after each step, and then the flows during it.
    before = kron(eye_array(steps, k=-1), on_road)
    conserved = block_array(
        [[kron(each - eye_array(steps, k=-1), eye_array(cells + 1)), kron(each, csr_array(leaves - enters))]]
    )
    added = np.outer(arrivals, np.arange(cells + 1) == cells).ravel()
    forward, backward, capacity, storage = (np.ravel(each) for each in (forward, backward, capacity, storage))
    limited = block_array(
        [[-diags_array(forward) @ before, out_of], [None, out_of], [None, into], [diags_array(backward) @ before, into]]
    )
    limits = np.concatenate([0 * capacity, capacity, capacity, backward * storage])
    cost = np.append(np.ones(steps * (cells + 1)), np.zeros(steps * len(source)))
    solved = linprog(cost, limited, limits, conserved, added, method="highs-ipm")
    assert solved.success, solved.message
    return solved.fun
