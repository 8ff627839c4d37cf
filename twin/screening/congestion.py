"""When traffic counts as congested. Each threshold is a speed, as a share of the road's free speed."""

STANDING = 0.3  # below this, a queue hardly moves
QUEUED = 0.6  # up to this, the road is on the congested side of its fundamental diagram
FLOWING = 0.7  # above this, it is on the free side; between the two, either may hold
