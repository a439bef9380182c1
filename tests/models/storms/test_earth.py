import json

import numpy as np
import pytest

from models import InvalidInputError
from models.storms.earth import transfer_mv_per_km_per_nt
from models.storms.earth_models import EARTH_LAYERS
from tests.support.data import shared_data
from tests.support.records import benchmark_waveform, read, sample, series_csv, storm_field

MAGNETIC = series_csv(500 * storm_field(), header="time,by_nt,bx_nt")


def test_botelers_analytic_case_is_reproduced_to_a_thousandth():
    table = np.loadtxt(shared_data("storms/boteler2019_quebec.csv"), delimiter=",", skiprows=1)
    hz, b_nt, b_deg, k, k_deg, e_mv, e_deg = table.T
    transfer = transfer_mv_per_km_per_nt(EARTH_LAYERS["QUE"], hz)
    assert transfer == pytest.approx(k * np.exp(1j * np.radians(k_deg)), rel=1e-3)

    angles = 2 * np.pi * hz * np.arange(0, 3 * 86_400, 10)[:, None]
    magnetic, expected = np.sin(angles + np.radians(b_deg)) @ b_nt, np.sin(angles + np.radians(e_deg)) @ e_mv / 1000
    record = read(series_csv(np.c_[magnetic, 2 * magnetic], header="time,by_nt,bx_nt"), earth_model="QUE")
    day_two = slice(8640, 2 * 8640)
    east, north = record.v_per_km[day_two, 0].T
    assert north == pytest.approx(expected[day_two], abs=1e-3 * expected.max())
    assert east == pytest.approx(-2 * expected[day_two], abs=2e-3 * expected.max())


@pytest.mark.parametrize(
    ("files", "earth_model", "peak_v_per_km", "peak_time"),
    [
        (["ott19890314_10s.csv", "ott19890313_10s.csv"], "QUE", 2.564, "1989-03-14 01:17:40"),
        (["frd19890313_xyzf.min"], "PT1", 1.929, "1989-03-13"),
        (["frd19890313_dhzf.min"], "PT1", 1.929, "1989-03-13"),
        (["frd20240510_11.min"], "PT1", 0.7047, "2024-05-10 22:37"),
    ],
)
def test_a_real_storms_peak_is_the_known_one(files, earth_model, peak_v_per_km, peak_time):
    summary = sample(*files, earth_model=earth_model).summary()
    assert summary.peak_v_per_km == pytest.approx(peak_v_per_km, rel=0.002)
    assert str(summary.peak_time).startswith(peak_time)


def test_may_2024_agrees_with_bezpy_at_every_minute_and_its_gap_is_noted():
    path = shared_data("storms/expected_frd2024_PT1_bezpy.csv")
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(2, 1)) / 1000
    record = sample("frd20240510_11.min", earth_model="PT1")
    assert record.v_per_km[:, 0] == pytest.approx(expected, abs=0.001)
    (gap,) = (note.detail for note in record.notes if note.code == "gap_filled")
    assert "101 minutes between 2024-05-11 16:15:00 and 2024-05-11 17:57:00" in gap


def test_nercs_waveform_is_read_though_its_times_repeat():
    record = benchmark_waveform()
    assert (record.samples, record.step_s, round(record.peak_v_per_km, 2)) == (11_200, 10, 8)
    assert [note.code for note in record.notes] == ["assumed_seconds", "rounded_times", "no_date"]


def test_a_uniform_earth_has_the_textbooks_impedance_however_it_is_cut():
    hz = np.logspace(-6, 2, 9)
    expected = np.sqrt(2j * np.pi * hz / (4e-7 * np.pi * 0.01)) / 1000
    assert transfer_mv_per_km_per_nt([(1e4, 0.01), (1e7, 0.01), (np.inf, 0.01)], hz) == pytest.approx(expected)


def test_a_record_that_ends_far_from_its_start_has_no_false_peak():
    drift = np.linspace(0, 2000, 1440)
    assert read(series_csv(np.c_[drift, drift], 60, "time,bx_nt,by_nt"), earth_model="QUE").peak_v_per_km < 0.03


def test_ones_own_layers_give_the_named_models_field_in_any_form():
    layers = [{"thickness_m": m, "resistivity_ohm_m": 1 / siemens} for m, siemens in EARTH_LAYERS["QUE"]]
    del layers[-1]["thickness_m"]
    table = "Thickness (m);Conductivity (S/m)\r\n15000;0,00005\r\n10000;0,005\r\n125000;0,001\r\n200000;0,01\r\n;0,3333"
    named = read(MAGNETIC, earth_model="que").v_per_km
    for form in (layers, json.dumps(layers), table.encode("utf-16"), f"Our earth\n\n{table}"):
        assert read(MAGNETIC, earth_model=form).v_per_km == pytest.approx(named, abs=1e-6)
    assert read(MAGNETIC, earth_model="PT1").v_per_km != pytest.approx(named, abs=0.01)


@pytest.mark.parametrize(
    ("earth_model", "words"),
    [
        (None, "needs an earth_model"),
        ("SHIELD", "QUE"),
        ([], "at least 1"),
        ([{"thickness_m": 5, "conductivity_s_per_m": 1}], "no bottom"),
        ([{"conductivity_s_per_m": 0}], "conductivity_s_per_m must be"),
        ([{}], "needs one of"),
        ("[{", "not valid JSON"),
        ("thickness_m,resistivity_ohm_m\n100,2,5\n,3", "line 2: layers: the header has 2 cells, and this row has 3"),
        ("thickness_m;resistivity_ohm_m\n15.000;200\n;3", "decimals or thousands"),
        ("thickness_m,resistivity_ohm_m\n#N/A,200\n,3", "write a number"),
        ("depth,sigma\n1,2", "needs the columns thickness_m"),
    ],
)
def test_a_faulty_earth_is_refused(earth_model, words):
    with pytest.raises(InvalidInputError, match=words) as refusal:
        read(MAGNETIC, earth_model=earth_model)
    assert refusal.value.faults[0].pointer.startswith("/earth_model")
