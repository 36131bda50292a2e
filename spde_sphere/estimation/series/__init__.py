"""Fitting a `StationSeries`, one part at a time, each by the likelihood of what tells most about it.

| module | fits |
| --- | --- |
| `fields` | Any spatial model, from a likelihood that gives its gradient by the covariance matrix |
| `weather` | The weather in space and each step's scale, from the steps one by one |
| `effects` | The level and the slopes in time, with any trend and cycles, from their estimates at each step |
| `patterns` | The lasting field and the other patterns, from the whole record |
| `fit` | All of these in turn, and the weather's timescale |
"""
