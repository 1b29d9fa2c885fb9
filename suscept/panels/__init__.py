"""The Qt panels that both Slicer and the viewer show."""
