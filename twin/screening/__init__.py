"""The one account of which detectors are sound, where traffic is congested, and what incidents there are."""
