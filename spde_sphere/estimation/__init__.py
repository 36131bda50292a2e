"""Models from data: variograms, likelihood fits, anisotropy and validation."""
