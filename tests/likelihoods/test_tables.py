import numpy as np
import pytest
from scipy import special

import spde_sphere as ss
from spde_sphere.observations.likelihoods.predictive import Predictive
from spde_sphere.observations.likelihoods.tables import QuantileTable

LIKELIHOODS = [
    ss.Poisson(),
    ss.Poisson(exposure=np.geomspace(1e-3, 1e6, 24)),
    ss.NegativeBinomial(shape=0.4, exposure=10.0),
    ss.Binomial(),
    ss.Binomial(trials=np.arange(1, 25) ** 2),
    ss.Gamma(shape=0.3),
    ss.Gamma(shape=500.0),
    ss.Tweedie(power=1.6, dispersion=3.0),
    ss.Tweedie(power=1.1, dispersion=1.5),
    ss.StudentT(sigma=0.2, freedom=2.5),
]


@pytest.mark.parametrize("likelihood", LIKELIHOODS, ids=repr)
def test_tabulated_quantiles_have_their_levels(likelihood, rng):
    predictive = Predictive(likelihood, rng.normal(0, 2, 24), rng.choice([0.0, 0.02, 0.5, 2.0], 24))
    scores = np.array([-3.0, -1.96, -0.7, 0.0, 0.3, 1.0, 1.96, 3.0])
    found = QuantileTable.of(predictive).quantiles(scores[:, None])
    assert np.all(np.diff(found, axis=0) >= 0)
    assert np.all(found >= likelihood.least_value)
    assert not likelihood.is_discrete or np.all(found == np.round(found))
    for score, values in zip(scores, found, strict=True):
        slack = 0.03 * (1 + score**2 / 2)  # in the score
        assert np.all(predictive.cdf(values) >= special.ndtr(score - slack))
        assert np.all(predictive.cdf(likelihood.just_below(values)) <= special.ndtr(score + slack))
