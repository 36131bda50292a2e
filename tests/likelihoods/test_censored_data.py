import numpy as np
import pytest

import spde_sphere as ss

PLACES = {"x": [0.0, 1, 2, 3], "y": [0.0, 0, 1, 1]}


def test_limits_follow_their_rows():
    with pytest.warns(ss.DataWarning, match="dropped 1"):
        data = ss.PointData(**PLACES, values=[np.nan, 0.6, 2, 9], below=[0, 1, 0, 0], above=[False, False, False, True])
    assert data.below.tolist() == [True, False, False]
    assert data[::-1].sides.tolist() == [1, 0, -1]
    assert data.replace(values=np.log(data.values)).above.tolist() == [False, False, True]
    assert data.is_censored
    assert not data[1].is_censored


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"below": [0.6, 0, 0, 0]}, "limit itself goes in values"),
        ({"below": [True, False]}, "below"),
        ({"below": True, "above": [0, 0, 1, 0]}, "index 2 is marked both"),
        ({"above": True, "error_covariance": np.eye(4)}, "error_covariance"),
    ],
)
def test_bad_limits_are_refused(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.PointData(**PLACES, values=[1.0, 2, 3, 4], **options)
