"""Simulated records of stations."""

import numpy as np
from scipy.signal import lfilter

import spde_sphere as ss


class Simulated:
    """Tables of steps by stations, in a square of side 100. The weather has a variance of 1.2 and a timescale of 2."""

    def __init__(self, stations=40, steps=80, seed=0, times=None):
        self.rng = rng = np.random.default_rng(seed)
        self.x, self.y = rng.uniform(0, 100, (2, stations))
        self.height = rng.uniform(0, 2, stations)
        self.times = np.arange(steps) + np.datetime64("2001-01-01") if times is None else times
        distance = np.hypot(self.x - self.x[:, None], self.y - self.y[:, None])
        self._root = np.linalg.cholesky(np.exp(-distance / 30) + 0.2 * np.eye(stations))
        self.weather = self.persistent(self.fields(len(self.times)), 2.0)
        self.lasting = 2 * self.fields(1) - 3 * self.height
        self.level = 2 * self.persistent(rng.normal(size=(len(self.times), 1)), 3.0)

    def fields(self, count):
        return self.rng.normal(size=(count, len(self.x))) @ self._root.T

    @staticmethod
    def persistent(noise, timescale):
        link = np.exp(-1 / timescale)
        return lfilter([np.sqrt(1 - link**2)], [1, -link], noise, axis=0, zi=link * noise[-1:])[0]

    @property
    def values(self):
        return self.lasting + self.level + self.weather

    @property
    def rain(self):
        """Zero at more than half of the cells, with a long tail, and heavier on high ground."""
        wetness = np.maximum(0.4 * self.level + 0.6 * self.weather - 0.3, 0)
        return np.round(8 * wetness**1.7 * np.exp(0.4 * self.height), 1)

    def at(self, cells=True):
        step, station = np.nonzero(np.broadcast_to(cells, self.weather.shape))
        places = {"x": self.x[station], "y": self.y[station]}
        return {**places, "time": self.times[step], "covariates": {"height": self.height[station]}}

    def data(self, values, cells=True, **options):
        return ss.PointData(**self.at(cells), values=values[np.broadcast_to(cells, values.shape)], **options)
