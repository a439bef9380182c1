import contextlib
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models import InvalidInputError
from models.formats.storm_records import read_record
from tests.support.records import START, b3d, geojson, iaga, mesh, read, sample, series_csv, storm_field

ROWS = [(1.25, -0.5), (2.5, 0.75), (-0.125, 3.0)]
CLEAN = series_csv(ROWS, start=datetime(2024, 5, 13, 23, 59, 50))
HORIZONTAL = (20_000 - 3_000j) + 300 * (storm_field(120) @ (1j, 1))  # north + i·east
XYZ = [(each.real, each.imag, 5e4, 88888) for each in HORIZONTAL]
PLACES = mesh([45, 46], [-75, -74, -73])
FRAMES = np.arange(36.0).reshape(3, 6, 2) / 8


def codes(record):
    return [note.code for note in record.notes]


def retimed(*times, header="time"):
    return f"{header},east_v_per_km,north_v_per_km\n" + "".join(
        f"{time},{east},{north}\n" for time, (east, north) in zip(times, ROWS, strict=True)
    )


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("-0.", "−0.").replace("\n", ",\n\n"),
        f"Storm of May\n\n# by hand\n{CLEAN},,\n",
        CLEAN.replace(",", " ").replace("time", "date time"),
        CLEAN.replace("east_v_per_km,north_v_per_km", '"E East (V/km)", En [mV/m]'),
        CLEAN.replace("time,east_v_per_km,north_v_per_km", "Time,East,North\nUTC,V/km,V/km"),
        "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
        "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]),
        CLEAN + CLEAN,
        retimed("13/05/2024 23:59:50", "14/05/2024 00:00", "14/05/2024 0:00:10"),
        retimed("5/13/24 11:59:50 PM", "5/14/24 12:00:00 AM", "5/14/24 12:00:10 AM"),
        retimed("13-May-2024 23:59:50", "14-May-2024", "14-May-2024 00:00:10 UTC"),
        retimed("2024-05-13T19:59:50-04:00", "2024-05-14T05:30:00+0530", "2024-05-14T00:00:10Z"),
        retimed("2024/05/13 19:59:50 -04:00", "2024/05/14 05:30:00+0530", "2024/05/14T00:00:10Z"),
        retimed(45425.99988426, 45426, 45426.00011574),
        retimed(20240513235950, 20240514000000, 20240514000010),
        retimed(1715644790, 1715644800, 1715644810),
        retimed(
            "2024,5,13,23,59,50", "2024,5,14,0,0,0", "2024,5,14,0,0,10", header="year,month,day,hour,minute,second"
        ),
    ],
    ids=range(20),
)
def test_a_table_as_people_save_it_reads_as_the_clean_one(content):
    clean = read(CLEAN)
    assert (clean.start, clean.step_s, clean.notes) == (datetime(2024, 5, 13, 23, 59, 50, tzinfo=UTC), 10, [])
    assert clean.v_per_km[:, 0].tolist() == [list(row) for row in ROWS]
    assert read(content).id == clean.id


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        (CLEAN.replace("_v_per_km", ""), "units", "V/km"),
        (CLEAN.replace("east_", "Ex_").replace("north_", "Ey_"), "axes", "x_east"),
        (retimed("13/05/2024 23:59", "13/05/2024 23:59", "14/05/2024 00:00"), "step_s", 10),
        (retimed("01/02/2024 00:00:00", "01/02/2024 00:00:10", "01/02/2024 00:00:20"), "start", "2024-02-01"),
        (retimed(0, 0.00278, 0.00556), "step_s", 10),
        (retimed(1, 2, 3, header="row"), "step_s", 10),
    ],
)
def test_what_is_ambiguous_is_asked_for_by_name(content, option, value):
    with pytest.raises(InvalidInputError, match=option) as refusal:
        read(content)
    assert [fault.pointer for fault in refusal.value.faults] == [f"/{option}"]
    record = read(content, **{option: value})
    assert (record.step_s, record.v_per_km[:, 0].tolist()) == (10, [list(row) for row in ROWS])


def test_start_tells_the_day_from_the_month_in_every_file():
    days = retimed(*(f"02/01/2024 23:{m}" for m in (57, 58, 59))), retimed(*(f"02/02/2024 00:0{m}" for m in range(3)))
    assert read(*days, start="2024-02-01T23:57").samples == 6


@pytest.mark.parametrize(("first", "step_s"), [(198903130700, 60), (1989031307, 3600)])
def test_a_date_in_digits_is_no_count_since_1970(first, step_s):
    record = read(retimed(first, first + 1, first + 2))
    assert (record.start, record.step_s) == (datetime(1989, 3, 13, 7, tzinfo=UTC), step_s)


def test_units_and_axes_turn_and_scale_the_field():
    record = read(series_csv(ROWS, header="time_utc,Ex,Ey"), units="mV/km", axes="x_north")
    assert record.v_per_km[:, 0] == pytest.approx(np.array(ROWS)[:, ::-1] / 1000)
    assert read(retimed(0, 0.5, 1, header="Time (min)")).step_s == 30
    assert read(retimed("23:59:50", "0:00:00", "0:00:10")).step_s == 10


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("", {}, "empty"),
        (CLEAN.splitlines()[0], {}, "no samples"),
        (CLEAN.replace("2.5", "2.5 V/km"), {}, 'line 3: "east_v_per_km" is "2.5 V/km"'),
        (CLEAN.replace("2.5", "inf"), {}, "line 3"),
        (CLEAN.replace("2.5", "2,5"), {}, "line 3: the header has 3 cells, and this row has 4"),
        (CLEAN.replace("2.5", "2500"), {}, "Check the units"),
        (CLEAN + "Total,3,3\n", {}, 'line 5: the time is "Total"'),
        (CLEAN.replace("0.75", '0.75,"note').replace("north_v_per_km", "north_v_per_km,note"), {}, "not closed"),
        (geojson(PLACES, FRAMES[0].tolist(), "10/05/2024"), {}, "time_tag"),
        (CLEAN[:-6], {}, "line 4"),
        (CLEAN, {"units": "mV/km"}, "not in mV/km"),
        (CLEAN, {"axes": "x_east"}, "does not apply"),
        (CLEAN, {"step": 1}, "step_s"),
        (series_csv(ROWS, header="time,dBx/dt (nT/s),dBy/dt (nT/s)"), {"earth_model": "QUE"}, "field's two columns"),
        (series_csv(ROWS, header="time,x,y"), {"earth_model": "QUE"}, "Give units"),
        ("t;bx_nt;by_nt\n0;16.609;-4.146\n10;16.608;-4.144\n", {"earth_model": "QUE"}, "decimals or thousands"),
        (series_csv(ROWS, step_s=7200), {}, "3,600 s is the most"),
        (b"PK\x03\x04", {}, "workbook"),
        (iaga("UVZF", XYZ), {"earth_model": "QUE"}, "must include X and Y"),
        (iaga("XYZF", XYZ)[:-20], {"earth_model": "QUE"}, "line 123"),
        (b3d(PLACES, FRAMES)[:-1], {}, "ends after"),
        (b3d(PLACES, FRAMES) + b"\0", {}, "1 bytes more"),
        (b3d(PLACES[:, ::-1] * 2, FRAMES), {}, "latitude is beyond"),
        ('{"features": [{"geometry": null}]}', {}, "feature 1"),
    ],
    ids=range(24),
)
def test_a_faulty_file_is_refused_with_its_cause(content, options, words):
    with pytest.raises(InvalidInputError, match=words):
        read(content, **options)


@pytest.mark.parametrize("missing", ["", "NaN", "99999", "#N/A", None])
def test_a_gap_is_filled_and_noted(missing):
    lines = series_csv([(0, 0), (1, 2), (missing, 4), (3, 6), (4, 8)]).splitlines()
    record = read("\n".join(line for line in lines if "None" not in line))
    assert record.v_per_km[:, 0].tolist() == [[n, 2 * n] for n in range(5)]
    (note,) = record.notes
    assert "10 s between 2024-05-10 00:00:10 and 2024-05-10 00:00:30" in note.detail


def test_a_long_gap_is_refused_and_missing_ends_are_cut():
    files = series_csv(ROWS), series_csv(ROWS, start=START + timedelta(hours=3))
    with pytest.raises(InvalidInputError, match=r"180 minutes .* too long to fill"):
        read(*files)
    assert read(*files, max_gap_s=11_000).samples == 1083
    record = read(series_csv([("", ""), *ROWS, ("", "")]))
    assert (record.samples, record.start.second, codes(record)) == (3, 10, ["missing_ends"])


def test_uneven_samples_keep_their_peak():
    record = read(retimed(0, 4, 10, header="time_s"))
    assert "resampled" in codes(record)
    assert (record.step_s, record.v_per_km[2, 0].tolist()) == (2, list(ROWS[1]))
    assert record.peak_v_per_km == pytest.approx(np.hypot(*ROWS[2]))


def test_three_days_of_seconds_are_read_and_more_than_the_limit_is_refused():
    def seconds(count):
        return "time_s,east_v_per_km,north_v_per_km\n" + "".join(f"{n},1,0\n" for n in range(count))

    assert read(seconds(3 * 86_400 + 1)).samples == 259_201
    with pytest.raises(InvalidInputError, match="at most 2,000,000 lines"):
        read(b"0,1,0\n" * 2_000_001)
    with pytest.raises(InvalidInputError, match="at most 1,000,000 samples"):
        read(retimed(0, 0.001, 2000, header="time_s"))


def test_every_orientation_of_a_magnetometer_gives_the_same_field():
    strength, minutes = np.abs(HORIZONTAL), np.angle(HORIZONTAL, deg=True) * 60
    turned, vertical = HORIZONTAL * np.exp(1j * np.radians(8.5)), np.full(len(HORIZONTAL), 5e4)
    baseline = [" # DECBAS               210900"]  # 8.5° west
    expected = read(iaga("XYZF", XYZ), earth_model="QUE").v_per_km
    for content, options in [
        (iaga("HDZ", zip(strength, minutes, vertical, strict=True)), {}),
        (iaga("ZDH", zip(vertical, minutes, strength, strict=True), comments=baseline), {}),
        (iaga("HDZ", zip(strength, minutes + 510, vertical, strict=True), comments=baseline), {}),
        (iaga("HEZ", zip(turned.real, turned.imag, vertical, strict=True), comments=baseline), {}),
        (iaga("EHZ", zip(turned.imag, turned.real, vertical, strict=True)), {"declination_deg": -8.5}),
        (series_csv([row[:2] for row in XYZ], 60, "datetime,x,y"), {}),
    ]:
        assert read(content, earth_model="QUE", **options).v_per_km == pytest.approx(expected, abs=1e-4)
    with pytest.raises(InvalidInputError, match="Give declination_deg"):
        read(iaga("HEZF", XYZ), earth_model="QUE")


def test_consecutive_files_join_in_any_order_but_only_from_one_station():
    later = START + timedelta(hours=1)
    first, second = iaga("XYZF", XYZ[:61]), iaga("XYZF", XYZ[60:], later)
    ids = {read(*files, earth_model="QUE").id for files in ([iaga("XYZF", XYZ)], [second, first], [first + second])}
    assert len(ids) == 1
    with pytest.raises(InvalidInputError, match="from OTT"):
        read(first, iaga("XYZF", XYZ[60:], later, "OTT"), earth_model="QUE")
    with pytest.raises(InvalidInputError, match="different kinds"):
        read(first, CLEAN, earth_model="QUE")


def test_every_form_of_a_map_reads_the_same():
    version_1 = struct.pack("<4I2fI2fI3I", 34280, 1, 0, 2, -75, 1, 3, 45, 1, 2, 1_715_299_200, 60_000, 3)
    frames = [
        geojson(PLACES[::-1], (1000 * frame[::-1, ::-1]).tolist(), f"2024-05-10T00:0{n}:00Z")
        for n, frame in enumerate(FRAMES)
    ]
    table = "time,lon,lat,east_v_per_km,north_v_per_km\n" + "".join(
        f"2024-05-10 00:0{n},{place[1]},{place[0]},{east},{north}\n"
        for n, frame in enumerate(FRAMES)
        for place, (east, north) in zip(PLACES, frame, strict=True)
    )
    record = read(b3d(PLACES, FRAMES, 60_000))
    assert (record.positions_deg == PLACES).all()
    assert (record.v_per_km == FRAMES).all()
    assert codes(record) == ["assumed_axes", "coarse_step"]
    for files, options in [
        ([b3d(PLACES, FRAMES, times_ms=[0, 60_000, 120_000], extra_floats=1, flags=3)], {}),
        ([b3d(PLACES, 1000 * FRAMES[..., ::-1], 60_000)], {"units": "mV/km", "axes": "x_north"}),
        ([version_1 + FRAMES.astype("<f4").tobytes()], {}),
        (frames[::-1], {}),
        ([table], {}),
    ]:
        same = read(*files, **options)
        assert (same.start, same.step_s) == (record.start, 60)
        assert same.v_per_km == pytest.approx(FRAMES)


def test_maps_take_their_times_from_their_names_or_else_their_order():
    frames = [geojson(PLACES, frame.tolist()).encode() for frame in FRAMES]
    named = read_record([(f"20240510T010{n}30-Efield.json", frames[n]) for n in (2, 0, 1)], {})
    in_order = read(*frames)
    assert (str(named.start.time()), named.step_s, in_order.step_s) == ("01:00:30", 60, 60)
    assert (named.v_per_km == in_order.v_per_km).all()
    assert "assumed_times" in codes(in_order)


def test_a_maps_missing_values_are_filled_in_time_or_left_to_the_neighbours():
    frames = FRAMES.copy()
    frames[1, 0], frames[:, 5] = 999999, np.nan
    record = read(b3d(PLACES, frames))
    assert record.v_per_km == pytest.approx(FRAMES[:, :5])
    assert codes(record)[1:] == ["gap_filled", "missing_points"]


def test_the_public_samples_read():
    swpc, esapp = sample("swpc_us_canada_1d_20250223_cut.json"), sample("esapp_efield_geographic.b3d")
    assert (swpc.positions_deg[0].tolist(), len(swpc.positions_deg)) == ([30, -100], 2454)
    assert swpc.v_per_km[0, 0] == pytest.approx([-0.00077, 0.00242])
    assert esapp.v_per_km[0, 0] == pytest.approx([0.5, 0])
    assert "9.21°" in sample("bou20200101_quiet.sec", earth_model="CO1").notes[0].detail


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 3), st.floats(0, 1), st.integers(0, 6), st.binary(max_size=4) | st.sampled_from([b"9e99", b"\n"]))
def test_a_damaged_file_is_read_or_refused_and_nothing_else(kind, where, cut, put):
    files = CLEAN, iaga("XYZF", XYZ[:3]), geojson(PLACES, FRAMES[0].tolist())
    content = [*(each.encode() for each in files), b3d(PLACES[:4], FRAMES[:2, :4])][kind]
    at = int(where * len(content))
    with contextlib.suppress(InvalidInputError):
        assert np.isfinite(read(content[:at] + put + content[at + cut :], earth_model="QUE").summary().peak_v_per_km)
