import numpy as np
import pandas as pd
import pytest

import spde_sphere as ss
from spde_sphere import io


def wells(tmp_path, cells, delimiter=",", **more):
    columns = {"x": range(len(cells)), "y": range(10, 10 + len(cells)), "arsenic": cells, **more}
    rows = [columns, *zip(*columns.values(), strict=True)]
    (tmp_path / "wells.csv").write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return tmp_path / "wells.csv"


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("cell", ["<0.6", "< 0.6", "<=0.6", "≤0.6", "<6e-1", "ND(0.6)", "ND<0.6", "0.6U", "<.6"])
def test_a_limit_is_a_censored_value(tmp_path, cell, delimiter):
    data = io.read_points(wells(tmp_path, [cell, "1.5", ">2419", "2.25"], delimiter))
    assert list(data.values) == [0.6, 1.5, 2419, 2.25]
    assert list(data.sides) == [-1, 0, 1, 0]


def test_limits_follow_the_decimal_mark_and_may_have_a_unit(tmp_path):
    assert list(io.read_points(wells(tmp_path, ["< 0,6", "1,250", "<0,6"], ";")).values) == [0.6, 1.25, 0.6]
    assert list(io.read_points(wells(tmp_path, ["<0.6 mg/l", "1.5 mg/l", "2 mg/l"])).values) == [0.6, 1.5, 2]


@pytest.mark.parametrize("word", ["ND", "n.d.", "BDL", "<LOD", "< DL", "not detected", "Non-detect", "<LOQ"])
def test_a_non_detect_needs_a_limit(tmp_path, word):
    file = wells(tmp_path, [word, "1.5", word, "<0.1"], lod=[0.2, "", 0.3, ""])
    with pytest.raises(ss.InputError, match=r"line 2, column 'arsenic'.*--detection-limit VALUE or COLUMN"):
        io.read_points(file, value="arsenic")
    assert list(io.read_points(file, value="arsenic", detection_limit=1).values) == [1, 1.5, 1, 0.1]
    data = io.read_points(file, detection_limit="lod")
    assert list(data.values) == [0.2, 1.5, 0.3, 0.1]
    assert list(data.below) == [True, False, True, True]
    with pytest.warns(ss.DataWarning, match="dropped 2 of 4"):
        assert len(io.read_points(file, value="arsenic", missing=[word])) == 2


def test_a_late_non_detect_in_a_long_file_is_not_taken_for_a_gap(tmp_path):
    data = io.read_points(wells(tmp_path, ["1.5"] * 1000 + ["ND"]), detection_limit="0,5")
    assert (data.values[-1], data.below.sum()) == (0.5, 1)


def test_limits_that_cannot_be_known_or_used_are_refused(tmp_path):
    with pytest.raises(ss.InputError, match=r"line 3.*this row has none"):
        io.read_points(wells(tmp_path, ["1", "ND"], lod=[1, ""]), detection_limit="lod")
    with pytest.raises(ss.InputError, match="'TNTC' lies above a limit"):
        io.read_points(wells(tmp_path, ["1", "TNTC"]), detection_limit=1)
    with pytest.raises(ss.InputError, match="'<2' is a limit, which only the mapped values can be"):
        io.read_points(wells(tmp_path, [1, 2, 3], iron=["<2", 3, 4]), value="arsenic", covariates="iron")


def test_classes_that_look_like_limits_stay_classes(tmp_path):
    file = wells(tmp_path, [1, 2, 3], slope=["<5", "5-10", ">10"], age=["<5", "7", "8"])
    data = io.read_points(file, value="arsenic", covariates="slope", categorical="age")
    assert [list(each) for each in data.covariates.values()] == [["<5", "5-10", ">10"], ["<5", "7", "8"]]


def test_signs_in_a_column_of_their_own():
    frame = pd.DataFrame({"x": [0, 1, 2], "y": 0, "zinc": 5.0, "remark": ["<", None, ">"], "lead": [1.0, 2, 9]})
    assert list(io.read_points(frame, value="lead").sides) == [-1, 0, 1]
    assert not io.read_points(frame, value="zinc").is_censored


def test_a_non_detect_with_no_error_is_kept_and_a_limit_is_no_sentinel(tmp_path):
    data = io.read_points(wells(tmp_path, ["<1", "2", "8", ">9999"], sigma=["", 0.2, 0.8, ""]))
    np.testing.assert_array_equal([data.values, data.sigma], [[1, 2, 8, 9999], [0.2, 0.2, 0.8, 0.8]])
