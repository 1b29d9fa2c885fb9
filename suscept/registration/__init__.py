"""Affine and deformable registration that tolerates differences in brightness."""
