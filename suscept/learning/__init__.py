"""The trainer, the model file format and the shipped weights."""
