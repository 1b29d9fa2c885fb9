"""ROI statistics, image metrics and k-space. NumPy only, so that panels can call it live."""
