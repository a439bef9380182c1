"""A record's peak scales all of it, so a fault in its files must give the right peak or a refusal."""

import tracemalloc
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from app.csv_series import record_csv
from models import InvalidInputError
from models.storms.record import StormRecord
from tests.support.data import shared_data
from tests.support.records import START, b3d, iaga, mesh, read, sample, series_csv, storm_field

CALM_NT = np.array([15_000, -3_000]) + np.random.default_rng(1).normal(0, 0.3, (360, 2))  # north and east
STORM_NT = CALM_NT + np.pad(40 * storm_field(120), ((180, 60), (0, 0)))
FIELD = storm_field(360)
PLACES = mesh([45, 46, 47], [-75, -74, -73])


def data(name):
    return (Path(__file__).parent / "data" / name).read_bytes()


def magnetometer(rows, minute=0):
    return series_csv(rows.round(2), 60, "time,bx_nt,by_nt", START + timedelta(minutes=minute))


def on_quebec(*contents, **options):
    return read(*contents, earth_model="QUE", **options)


def changed(rows, where, by):
    rows = rows.copy()
    rows[where] += by
    return rows


def details(record, code):
    return " ".join(note.detail for note in record.notes if note.code == code)


@pytest.mark.parametrize(
    ("names", "options", "peak"),
    [
        ("record-a-clean.min", {}, 1.0234),
        ("spike-a.min", {}, 1.0234),
        ("spike-a.min", {"jumps": "keep"}, 4.07),
        ("fill-mark-a.csv", {}, 1.0234),
        ("file-jump-a.1.min file-jump-a-clean.2.min", {}, 0.1279),
        ("supermag-nez-a.csv", {}, 1.0234),
        ("supermag-nez-a.csv", {"declination_deg": -14, "units": "nT"}, 1.0234),
        ("leap-second-a.sec", {}, 0.1929),
        ("image-columns-a.txt", {}, 1.0234),
    ],
)
def test_a_file_gives_its_storms_peak(names, options, peak):
    assert on_quebec(*map(data, names.split()), **options).peak_v_per_km == pytest.approx(peak, rel=2e-3)


@pytest.mark.parametrize("name", ["spike-a.min", "supermag-nez-a.csv", "image-columns-a.txt"])
def test_a_file_gives_its_storms_directions(name):
    assert on_quebec(data(name)).v_per_km == pytest.approx(on_quebec(data("record-a-clean.min")).v_per_km, abs=1e-3)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("file-jump-a.1.min file-jump-a.2.min", "18:30:00 where two files join, of definitive and variation data"),
        ("iaga-efield-a.min", '"EX EY" hold an electric field'),
        ("hd-variation-a.min", "H has no baseline"),
        ("supermag-stations-a.csv", '2 stations: "ZZA", "ZZB"'),
        ("same-point-twice.json", "39°, -90° is given twice"),
        ("amplify.b3d", "3 samples are so uneven"),
        ("amplify.csv", "3 samples are so uneven"),
        ("one-sample.b3d", "3,600 s is the most"),
    ],
)
def test_a_file_is_refused_with_its_cause(names, words):
    with pytest.raises(InvalidInputError, match=words):
        on_quebec(*map(data, names.split()))


@pytest.mark.parametrize("where", [slice(40, 41), slice(40, 43), slice(310, 312), slice(20, 100, 4)])
@pytest.mark.parametrize("by", [(150, 0), (0, -1_500), (-15_000, 3_000)])
def test_spikes_are_left_out_and_named(where, by):
    record = on_quebec(magnetometer(changed(STORM_NT, where, by)))
    assert record.peak_v_per_km == pytest.approx(on_quebec(magnetometer(STORM_NT)).peak_v_per_km, rel=1e-3)
    assert str(START + timedelta(minutes=where.start)) in details(record, "spike_removed")


@pytest.mark.parametrize(
    ("where", "by", "words"),
    [
        (slice(0, 1), 180, "00:01:00 at an end"),
        (slice(358, 360), -180, "05:58:00 at an end"),
        (slice(40, 50), 180, "00:40:00 and back"),
        (slice(240, 241), 250, "04:00:00 and back"),
        (slice(40, 140), -15_000, "00:40:00 with a quiet field on both sides"),
        (slice(100, 360), 400, "01:40:00 with a quiet field on both sides"),
    ],
)
def test_a_doubtful_jump_is_refused_unless_it_is_said_to_be_real(where, by, words):
    content = magnetometer(changed(STORM_NT, where, (by, 0)))
    with pytest.raises(InvalidInputError, match=words):
        on_quebec(content)
    kept = on_quebec(content, jumps="keep")
    assert kept.peak_v_per_km > 1.3 * on_quebec(magnetometer(STORM_NT)).peak_v_per_km
    assert read(record_csv(kept)).id == kept.id


@pytest.mark.parametrize("rise_nt", [[150], [60, 120], [250, 500], [180, 110], [150, 140, 125, 110, 100]])
def test_a_sudden_commencement_is_kept(rise_nt):
    rows = STORM_NT.copy()
    rows[100:, 0] += np.pad(rise_nt, (0, 260 - len(rise_nt)), mode="edge")
    record = on_quebec(magnetometer(rows))
    assert record.id == on_quebec(magnetometer(rows), jumps="keep").id == read(record_csv(record)).id


@pytest.mark.parametrize("gap", [0, 5])
def test_a_step_that_could_be_a_commencement_is_refused_where_files_join(gap):
    later = STORM_NT[100 + gap :]
    assert on_quebec(magnetometer(STORM_NT[:100]), magnetometer(later, 100 + gap)).samples == 360
    with pytest.raises(InvalidInputError, match="where two files join"):
        on_quebec(magnetometer(later + 40, 100 + gap), magnetometer(STORM_NT[:100]))
    with pytest.raises(InvalidInputError, match="where two files join"):
        on_quebec(magnetometer(STORM_NT[:100]) + magnetometer(later + 40, 100 + gap))


def test_a_step_where_files_join_is_refused_at_the_storms_height():
    assert on_quebec(magnetometer(STORM_NT[:240]), magnetometer(STORM_NT[240:], 240)).samples == 360
    with pytest.raises(InvalidInputError, match="where two files join"):
        on_quebec(magnetometer(STORM_NT[:240]), magnetometer(STORM_NT[240:] + 120, 240))


def test_two_data_types_join_only_where_no_step_can_hide():
    def halves(at):
        parts = (STORM_NT[:at], 0, "definitive"), (STORM_NT[at:], at, "variation")
        return [
            iaga("XY", rows, START + timedelta(minutes=n), comments=[f" Data Type {kind}"]) for rows, n, kind in parts
        ]

    assert on_quebec(*halves(100)).samples == 360
    with pytest.raises(InvalidInputError, match="of definitive and variation data"):
        on_quebec(*halves(240))


@pytest.mark.parametrize("mark", [9999, -9999, 9999.99, -999.9, 999, 99.99, -32768, 9999999])
def test_a_run_of_marks_is_a_gap(mark):
    rows = FIELD.copy()
    rows[:40, 0] = rows[300:350, 1] = mark
    assert read(series_csv(rows)).peak_v_per_km == pytest.approx(6, abs=1e-3)
    frames = np.repeat(rows[:, None], len(PLACES), axis=1)
    assert read(b3d(PLACES, frames)).peak_v_per_km == pytest.approx(6, abs=1e-3)


@pytest.mark.parametrize("period", [2, 4, 5, 6, 12])
def test_a_fast_wave_is_no_train_of_spikes(period):
    wave = np.sin(2 * np.pi * np.arange(120) / period + np.pi / 2)
    assert not read(series_csv(np.column_stack([wave, wave]).round(4))).notes


def test_a_field_may_pass_through_a_marks_value():
    assert not read(series_csv([(n, 0) for n in range(990, 1000)], header="time,Ee (mV/km),En (mV/km)")).notes


def test_an_electric_spike_is_left_out_and_a_drawn_pulse_is_kept():
    assert read(series_csv(changed(FIELD, 50, 20))).peak_v_per_km == pytest.approx(6, abs=1e-3)
    assert read(series_csv(changed(np.zeros((100, 2)), slice(40, 50), (8, 0)))).peak_v_per_km == 8
    with pytest.raises(InvalidInputError, match="and back"):
        read(series_csv(changed(np.zeros((100, 2)), 40, (8, 0))))


@pytest.mark.parametrize(("frames", "words"), [(slice(None), "46°, -74° jumps by 28.2"), (slice(50, 51), "any other")])
def test_a_maps_bad_value_is_refused_with_its_place(frames, words):
    field = changed(np.repeat(FIELD[:, None] + 0.1, len(PLACES), axis=1), (50, 4), 20)
    with pytest.raises(InvalidInputError, match=words):
        read(b3d(PLACES, field[frames]))


@pytest.mark.parametrize("ending", [b"", b"\n"])
@pytest.mark.parametrize("cut", [1, 3, 7, 8, 9, 10, 13, 16])
def test_a_cut_download_gives_its_peak_or_a_refusal(cut, ending):
    content = shared_data("storms/ott19890313_10s.csv").read_bytes()[:-cut] + ending
    if cut < 7:
        assert read(content, earth_model="OTT").peak_v_per_km == pytest.approx(1.45, rel=0.01)
    else:
        with pytest.raises(InvalidInputError, match="line 8641"):
            read(content, earth_model="OTT")


def test_a_number_cut_in_the_last_column_is_refused():
    with pytest.raises(InvalidInputError, match="a cut number"):
        on_quebec(magnetometer(STORM_NT).rpartition(".")[0][:-1])


@pytest.mark.parametrize(
    "names",
    [
        "ott19890313_10s.csv ott19890314_10s.csv",
        "frd19890313_dhzf.min",
        "frd20240510_11.min",
        "bou20200101_quiet.sec",
        "nerc_2017E02_50112_magnetometer.csv",
        "nerc_benchmark_efield_10s.csv",
    ],
)
def test_a_real_storm_keeps_every_sample(names):
    record = sample(*names.split(), earth_model="QUE")
    assert record.id == sample(*names.split(), earth_model="QUE", jumps="keep").id
    assert record_csv(record).startswith("time,")


def test_a_tables_leap_second_is_left_out():
    rows = "".join(f"2015-{time},1,0\n" for time in ("06-30 23:59:59", "06-30 23:59:60", "07-01 00:00:00"))
    assert read(f"time,east_v_per_km,north_v_per_km\n{rows}".replace("60,1", "60,2")).samples == 2


def test_files_of_two_stations_are_not_joined():
    with pytest.raises(InvalidInputError, match="from ZZB"):
        on_quebec(data("supermag-nez-a.csv"), data("supermag-nez-a.csv").replace(b"ZZA", b"ZZB"))


@pytest.mark.parametrize(("time_unit", "step"), [(1, 10), (0, 10_000), (-1, 10_000_000)])
def test_b3ds_unit_of_time_is_a_signed_code(time_unit, step):
    assert read(b3d(PLACES, np.ones((3, 9, 2)), step, time_unit=time_unit)).step_s == 10


def test_a_stored_sample_with_a_long_step_has_a_stormiest_hour():
    assert StormRecord("one", START, 7_201, np.float32([[[3, 4]]])).stormiest_hour.rms_v_per_km == 5


@pytest.mark.parametrize(
    ("row", "words"),
    [("10," * 2_000_000, "100,000 characters"), (('"\n",' + "10," * 20_000) * 100, "quote is not closed")],
    ids=["one line", "many lines"],
)
def test_a_huge_row_is_refused_before_it_is_split(row, words):
    content = f"time,east_v_per_km,north_v_per_km\n{row}".encode()
    tracemalloc.start()
    try:
        with pytest.raises(InvalidInputError, match=words):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 5 * len(content)
    finally:
        tracemalloc.stop()


def test_a_file_copied_from_a_web_page_reads_the_same():
    clean = data("record-a-clean.min").decode()
    assert on_quebec(clean.replace(" ", "\xa0")).id == on_quebec(clean).id
