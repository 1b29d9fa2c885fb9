"""EPI distortion correction and quantitative susceptibility mapping."""
