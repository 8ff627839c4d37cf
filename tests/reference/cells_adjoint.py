"""A metered ramp of one cell before a road of one cell, with its discrete adjoint worked out by hand.

The state is (waiting, on the ramp, on the road). Each flow is the least of a few linear terms, so a step's Jacobian is
read off the terms that win.
"""

import numpy as np

# What the flows (onto the ramp, onto the road, out) do to the state.
MOVES = np.array([[-1.0, 0, 0], [1, -1, 0], [0, 1, -1]])


def travel_time_and_gradient(arrivals, meter, forward, backward, capacity, storage):
    """In steps and vehicles; the diagram's arguments are pairs. The gradient is by each step's meter rate."""
    state, total, slopes = np.zeros(3), 0.0, []
    for arriving, rate in zip(arrivals, meter, strict=True):
        waiting, ramp, road = state
        # Each term: its value, and its slopes by the state and by the meter.
        terms = [
            [
                (waiting + arriving, 1, 0, 0, 0),
                (capacity[0], 0, 0, 0, 0),
                (backward[0] * (storage[0] - ramp), 0, -backward[0], 0, 0),
            ],
            [
                (forward[0] * ramp, 0, forward[0], 0, 0),
                (min(capacity), 0, 0, 0, 0),
                (rate, 0, 0, 0, 1),
                (backward[1] * (storage[1] - road), 0, 0, -backward[1], 0),
            ],
            [(forward[1] * road, 0, 0, forward[1], 0), (capacity[1], 0, 0, 0, 0)],
        ]
        least = np.array([min(flow) for flow in terms])
        state = state + [arriving, 0, 0] + MOVES @ least[:, 0]
        total += state[0] + ramp + road
        slopes.append(MOVES @ least[:, 1:])
    adjoint, gradient = np.zeros(3), []
    for slope in reversed(slopes):
        adjoint[0] += 1
        gradient.append(adjoint @ slope[:, 3])
        adjoint = adjoint + adjoint @ slope[:, :3] + [0, 1, 1]
    return total, np.array(gradient[::-1])
