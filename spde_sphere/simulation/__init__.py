"""Target histograms, the sequential sweep, histogram matching and other simulators."""
