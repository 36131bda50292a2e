import gzip
import zipfile

import cdflib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from chaosmagpy import data_utils

import spde_sphere as ss
from spde_sphere import geomag, io

SWARM = """% t [md2000] r [km] theta [deg] phi [deg] B_r B_theta B_phi dB_r dB_theta dB_phi
%   observed field    corrected
6665.5 6820.5 100.25 42.5 1.0 2.0 3.0 14000.5 -22000.25 -1600.5
6665.75 6807.25 25.5 -18.5 4.0 5.0 6.0 -41000.5 -11000.75 1000.25
"""
NEC = [[22000.25, -1600.5, -14000.5], [11000.75, 1000.25, 41000.5]]
VIRES = """Spacecraft,Timestamp,Latitude,Longitude,Radius,B_NEC
A,2018-04-01T00:00:00Z,-10.25,42.5,6820500.0,{}
A,2018-04-01T00:00:01Z,64.5,-18.5,6807250.0,{}
"""
TABLE = "1 0 -29000.5 0\n1 1 -1500.25 4600.5\n2 0 -2500.5 0\n2 1 3000.5 -2900.5\n2 2 1600.5 -700.25\n"
VALUES = [-29000.5, -1500.25, 4600.5, -2500.5, 3000.5, -2900.5, 1600.5, -700.25]
SHC = "# a model\n1 2 1 1 1\n2020.0\n" + "".join(
    f"{n} {m} {v}\n" for n, m, v in zip([1] * 3 + [2] * 5, [0, 1, -1, 0, 1, -1, 2, -2], VALUES, strict=True)
)
RESAVED = {
    "as is": lambda text: text.encode(),
    "utf-16 crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "title and blank rows": lambda text: ("Modèle du champ\n\n" + text.replace("\n", "\n\n")).encode("cp1252"),
    "decimal commas": lambda text: (
        text.replace(" [", "[").replace(" ", ";").replace("%;", "%").replace(".", ",").encode()
    ),
    "tabs": lambda text: text.replace(" [", "[").replace(" ", "\t").replace("%\t", "%").encode("utf-8-sig"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "fortran": lambda text: text.replace("-1500.25", "-1.50025D+03").replace("14000.5", "1.40005D4").upper().encode(),
}


def check_swarm(path):
    data = io.read_swarm(path, sigma=2.0)
    assert [each.component for each in data] == ["r", "theta", "phi"]
    np.testing.assert_array_equal(
        [each.values for each in data], [[14000.5, -41000.5], [-22000.25, -11000.75], [-1600.5, 1000.25]]
    )
    np.testing.assert_array_equal(
        [data[0].lon, data[0].lat, data[0].radius], [[42.5, -18.5], [-10.25, 64.5], [6820.5, 6807.25]]
    )


@pytest.mark.parametrize("form", RESAVED)
def test_swarm_tables(form, tmp_path):
    (tmp_path / "s.txt").write_bytes(RESAVED[form](SWARM))
    check_swarm(tmp_path / "s.txt")


def test_vires_exports(tmp_path):
    for text in (
        VIRES.format(*("{" + ";".join(map(str, row)) + "}" for row in NEC)),
        VIRES.format(*(str(np.array(row)) for row in NEC)),
        VIRES.format(*(",".join(map(str, row)) for row in NEC)).replace("B_NEC", "B_NEC_N,B_NEC_E,B_NEC_C"),
    ):
        (tmp_path / "v.csv").write_text(text)
        check_swarm(tmp_path / "v.csv")
    places = {
        "Latitude": [-10.25, 64.5],
        "Longitude": [42.5, -18.5],
        "Radius": [6820500.0, 6807250.0],
        "Spacecraft": ["A", "A"],
    }
    variables = {name: ("Timestamp", values) for name, values in places.items()} | {
        "B_NEC": (("Timestamp", "NEC"), NEC)
    }
    xr.Dataset(variables, {"NEC": list("NEC"), "Timestamp": np.array(["2018", "2019"], "M8[ns]")}).to_netcdf(
        tmp_path / "v.nc"
    )
    check_swarm(tmp_path / "v.nc")


@pytest.mark.parametrize("form", RESAVED)
@pytest.mark.parametrize(
    "text", [TABLE, "n m g h\n" + TABLE, SHC, SHC.replace(" -1 ", " 1 ").replace(" -2 ", " 2 ")], ids=range(4)
)
def test_coefficient_files(text, form, tmp_path):
    (tmp_path / "c.dat").write_bytes(RESAVED[form](text))
    assert list(io.read_coefficients(tmp_path / "c.dat").values) == VALUES


def test_cof_files_carry_their_secular_variation(tmp_path):
    (tmp_path / "w.cof").write_text(
        "2020.0 WMM-2020 12/10/2019\n" + TABLE.replace("\n", " 10.0 -4.0\n") + "9" * 48 + "\n"
    )
    np.testing.assert_allclose(
        io.read_coefficients(tmp_path / "w.cof").at(2022.5).values[:3], [-28975.5, -1475.25, 4590.5]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.rpartition("2 2")[0], "need 8 coefficients, but there are 6"),
        (TABLE + "2 2 1 1\n", "line 6 repeats"),
        (TABLE.replace("3000.5", "x"), "line 4, column 3: 'x' is not a number"),
        (TABLE.replace("2 2 ", "2 3 "), "line 5: 2 and 3 are no degree and order"),
        (SHC.rpartition("2 -2")[0], "cut short"),
    ],
)
def test_broken_coefficient_files(text, message, tmp_path):
    (tmp_path / "c.dat").write_text(text)
    with pytest.raises(ss.InputError, match=message):
        io.read_coefficients(tmp_path / "c.dat")


@pytest.mark.parametrize("count", [1, 3, 4])
def test_written_shc_is_read_back_and_by_chaosmagpy(count, tmp_path, rng):
    model = geomag.GaussCoefficients(rng.normal(size=(count, 24)), epochs=2000.5 + np.arange(count))
    io.write_shc(tmp_path / "m.shc", model)
    back = io.read_coefficients(tmp_path / "m.shc")
    np.testing.assert_array_equal(np.atleast_2d(back.values), model.values)
    np.testing.assert_array_equal(back.epochs, model.epochs)
    np.testing.assert_array_equal(data_utils.load_shcfile(str(tmp_path / "m.shc"))[1].T, model.values)


def test_real_files(real):
    crust, theirs = io.read_coefficients(real / "MF7.shc"), data_utils.load_shcfile(str(real / "MF7.shc"))[1]
    assert crust.degree == 133 and not crust.values[:255].any() and np.array_equal(crust.values[255:], theirs[:, 0])
    assert io.read_coefficients(real / "IGRF14.shc").values.shape == (27, 195)
    data = io.read_swarm(real / "swarm_b_2018.txt")
    np.testing.assert_array_equal(
        [each.values for each in data], np.loadtxt(real / "swarm_b_2018.txt", comments="%")[:, -3:].T
    )


def vires_dataset(vector="B_NEC", **others):
    places = {"Latitude": [-10.25, 64.5, 0], "Longitude": [42.5, -18.5, 0], "Radius": [6820500.0, 6807250.0, 6.8e6]}
    variables = {name: ("Timestamp", values) for name, values in (places | others).items()}
    variables[vector] = (("Timestamp", "NEC"), [*NEC, [-5.0, 8.0, -7.0] if "res" in vector else [0.0, 0.0, 0.0]])
    return xr.Dataset(variables, {"Timestamp": np.array(["2018-04-01", "2018-04-02", "2018-04-03"], "M8[ns]")})


def write_vires(dataset, path):
    vector = next(name for name in dataset if name.startswith("B_NEC"))
    if path.suffix == ".nc":
        dataset.to_netcdf(path)
    elif path.suffix == ".csv":
        cells = ["{" + ";".join(map(str, row)) + "}" for row in dataset[vector].values]
        dataset.drop_vars(vector).to_dataframe().assign(**{vector: cells}).to_csv(path)
    else:
        with cdflib.cdfwrite.CDF(path) as file:
            for name, variable in dataset.variables.items():
                kind, values = file.CDF_DOUBLE, variable.values
                if name == "Timestamp":
                    kind, values = (
                        file.CDF_EPOCH,
                        (values.astype("M8[ms]") - np.datetime64("0000-01-01", "ms")) / np.timedelta64(1, "ms"),
                    )
                about = {"Variable": name, "Data_Type": kind, "Num_Elements": 1, "Rec_Vary": True}
                file.write_var(about | {"Dim_Sizes": list(values.shape[1:])}, var_data=values.astype(float))


@pytest.mark.parametrize("suffix", [".csv", ".nc", ".cdf"])
@pytest.mark.parametrize(
    ("vector", "flags"),
    [("B_NEC", {}), ("B_NEC_res_CHAOS-Core", {"Flags_B": [0, 1, 255]}), ("B_NEC_res_M", {"Flags_q": [0, 0, 255]})],
)
def test_vires_vectors_have_the_right_signs_and_lose_their_empty_rows(vector, flags, suffix, tmp_path):
    path = tmp_path / f"v{suffix}"
    write_vires(vires_dataset(vector, **flags), path)
    with pytest.warns(ss.DataWarning, match="dropped 1 of 3 rows with no measurement"):
        check_swarm(path)
        for values in (vector, f"{vector}_C"):
            (radial,) = io.read_swarm(path, components="r", values=values, sigma=[1.0, 2.0, 3.0])
            assert list(radial.values) == [14000.5, -41000.5] and list(radial.sigma) == [1, 2]
        with pytest.raises(ss.InputError, match="B_r is along C, but .* is along N"):
            io.read_swarm(path, components="r", values=f"{vector}_N")


def test_a_swarm_product_is_read_from_its_zip(tmp_path):
    write_vires(vires_dataset().isel(Timestamp=[0, 1]), tmp_path / "v.cdf")
    with zipfile.ZipFile(tmp_path / "v.zip", "w") as archive:
        archive.write(tmp_path / "v.cdf", "v.cdf")
        archive.writestr("v.HDR", "<header/>")
    check_swarm(tmp_path / "v.zip")


def test_the_frames_of_viresclient_hold_arrays():
    frame = vires_dataset().drop_vars("B_NEC").to_dataframe()[:2]
    check_swarm(frame.assign(B_NEC=pd.Series(list(np.array(NEC)), frame.index)))


def test_a_model_or_one_of_several_residuals_is_not_guessed():
    dataset = vires_dataset("B_NEC_res_A")
    for source in (dataset.rename(B_NEC_res_A="B_NEC_IGRF"), dataset.assign(B_NEC_res_B=dataset.B_NEC_res_A)):
        with pytest.raises(ss.InputError, match="choose the vector.*--value"):
            io.read_swarm(source)


IGRF = "# a field\nc/s deg ord DGRF IGRF SV\ng/h n m 2005.0 2010.0 2010-15\n"
IGRF += "g 1 0 -29500 -29400 10.0\ng 1 1 -1600 -1500.25 16.0\nh 1 1 5000 4900 -20.0\n"


@pytest.mark.parametrize("form", RESAVED)
@pytest.mark.parametrize("last", ["2010-15", "SV"])
def test_the_igrf_table_ends_in_a_secular_variation(form, last, tmp_path):
    (tmp_path / "igrf.txt").write_bytes(RESAVED[form](IGRF.replace("2010-15", last)))
    model = io.read_coefficients(tmp_path / "igrf.txt")
    assert list(model.epochs) == [2005, 2010, 2015]
    np.testing.assert_allclose(model.at(2007.5).values, [-29450, -1550.125, 4950])
    np.testing.assert_allclose(model.at(2012).values, [-29380, -1468.25, 4860])
