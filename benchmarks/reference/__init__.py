"""The algorithms in plain NumPy: oracles, and baselines for speed."""
