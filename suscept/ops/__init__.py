"""Tensor operations that the pipelines share. Arrays are indexed (i, j, k), as stored."""
