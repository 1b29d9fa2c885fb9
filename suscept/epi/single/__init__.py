"""The field of a single scan, from a T1 of the same head."""
