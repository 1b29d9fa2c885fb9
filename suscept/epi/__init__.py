"""Correction of echo-planar images from a pair with reversed phase encoding."""
