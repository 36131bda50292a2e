import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

import spde_sphere as ss
from spde_sphere.sklearn import KrigingRegressor


def quick():
    """With nothing to choose, the many fits of scikit-learn's checks take little time."""
    return KrigingRegressor(model=ss.Exponential(scale=1.0), noise=0.5, calibrate=False)


@pytest.mark.filterwarnings("ignore::spde_sphere.SpdeSphereWarning")
@parametrize_with_checks([quick()])
def test_scikit_learn_s_own_checks(estimator, check):
    """None is expected to fail. Those of sample weights, several targets and other array libraries do not apply."""
    check(estimator)


@pytest.fixture
def survey(rng):
    table = pd.DataFrame({"lon": rng.uniform(170, 190, 70), "lat": rng.uniform(50, 60, 70)})
    table["height"] = rng.uniform(0, 900, 70)
    values = np.sin(table.lon / 4) + np.cos(table.lat / 3) - table.height / 300 + rng.normal(0, 0.1, 70)
    return table, values


def test_it_gives_what_krige_gives_and_survives_a_pickle(survey):
    table, values = survey
    regressor = pickle.loads(pickle.dumps(clone(KrigingRegressor(geographic=True)).fit(table[5:], values[5:])))
    old, new = ({"lon": t.lon, "lat": t.lat, "covariates": {"height": t.height}} for t in (table[5:], table[:5]))
    expected = ss.krige(ss.PointData(**old, values=values[5:]))
    np.testing.assert_allclose(regressor.predict(table[:5], return_std=True), expected.predict(**new))
    np.testing.assert_allclose(
        regressor.predict_quantiles(table[:5], [0.1, 0.9]).T, expected.quantiles([0.1, 0.9], **new)
    )
    np.testing.assert_allclose(regressor.sample_y(table[:5], 3, random_state=4).T, expected.sample(3, seed=4, **new))
    first, second = (regressor.sample_y(table[:5], random_state=np.random.RandomState(k)) for k in (1, 2))
    assert first.shape == (5, 1) and not np.allclose(first, second)


def test_a_pipeline_with_encoded_classes_is_cross_validated(survey, rng):
    table, values = survey
    soil = rng.choice(["clay", "sand", "peat"], len(table))
    columns = make_column_transformer(("passthrough", list(table)), (OneHotEncoder(sparse_output=False), ["soil"]))
    regressor = KrigingRegressor(geographic=True, value_transform=None, nu=2.5, scales=1, anisotropy=False)
    scores = cross_val_score(
        make_pipeline(columns, regressor), table.assign(soil=soil), values + 2 * (soil == "peat"), cv=2
    )
    assert scores.min() > 0.9


def test_limits_bound_the_predictions(survey):
    table, values = survey
    regressor = quick().set_params(limits=(-1.0, None)).fit(table, values.clip(lower=-1))
    assert regressor.predict_quantiles(table, 0.01).min() == -1


def test_bad_input_is_a_value_error_that_names_the_cause(survey):
    table, values = survey
    with pytest.raises(ValueError, match="minimum of 2"):
        KrigingRegressor().fit(table[["lon"]], values)
    with pytest.raises(ValueError, match="lat"):
        KrigingRegressor(geographic=True).fit(table[["lat", "lon"]], values)
