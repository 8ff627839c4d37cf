"""The invented town behind the bundled demo site, and its recording in microscopic SUMO."""
