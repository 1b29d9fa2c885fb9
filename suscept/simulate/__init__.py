"""Phantoms and scanner models, for training, teaching and tests."""
