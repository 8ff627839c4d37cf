"""A forecast at the detectors by small neural networks, which learn from the site's own past days."""
