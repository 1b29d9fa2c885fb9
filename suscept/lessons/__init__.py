"""Teaching demonstrations. Each computes its pictures with the real simulators and methods."""
