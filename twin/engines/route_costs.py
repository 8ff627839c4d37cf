"""The bounds on the costs of routes, for `routing` and for the agents' kernel, which is compiled without JAX."""

NO_ROUTE = 1e9  # s
CRAWL = 0.02  # of the free speed; bounds the time of a link at a standstill
QUEUED_FROM = 1.001  # of the critical density
LEAST_COST = 0.1  # of the free time, so that no discount makes a loop pay
