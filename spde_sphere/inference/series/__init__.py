"""Conditioning a `StationSeries`, in a time that is linear in the steps.

If every station had an exact value at every step, the weather's precision would be the Kronecker product of a
tridiagonal matrix in time and the inverse covariance of the stations. All that departs from this becomes an unknown:
each missing value, each error of a measurement, each step's level and slopes, and the patterns. All but the patterns
belong to one step and are coupled to the next alone, so their precision is block tridiagonal. The patterns border it.

| module | holds |
| --- | --- |
| `table` | The data as a table of steps by stations |
| `autoregression` | The correlation in time |
| `chain` | The factor of a block tridiagonal matrix |
| `changes` | The unknowns of each step, with no patterns |
| `border` | The unknowns of the patterns |
| `posterior` | Both together, and what targets read of them |
| `draws`, `averages` | Draws from the prior, and its covariances with averages |
| `solver` | The `Solver` |
"""
