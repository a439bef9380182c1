import json
from datetime import datetime

import pytest

from models.formats.swpc import read_swpc
from models.schema.faults import InvalidInputError
from tests.support.data import shared_data
from tests.support.swpc import alert, at, message, warning


def sample(name):
    return json.loads(shared_data(f"swpc/{name}").read_bytes())


def sky_at(product, time, fetched=None):
    return read_swpc(product, *(each and datetime.fromisoformat(each) for each in (time, fetched)))


def top(sky):
    return next(((each.g_scale, f"{each.end:%d %H:%M}") for each in sky.in_force), None)


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ("01:00", None),
        ("01:46", (1, "27 06:00")),  # The K6 warning is valid from 01:46, but was issued 44 s later.
        ("01:50", (2, "27 06:00")),
        ("02:20", (3, "27 09:00")),
        ("09:05", (2, "27 12:00")),
        ("09:40", (2, "27 15:00")),
        ("15:00", (1, "27 18:00")),
        ("18:00", None),
    ],
)
def test_the_storm_of_27_september_2022(time, expected):
    sky = sky_at(sample("alerts_2022-09.json"), f"2022-09-27T{time}Z")
    assert (top(sky), sky.gaps) == (expected, [])


def test_every_message_of_the_samples_is_read():
    for product in sample("alerts_2022-09.json"), sample("alerts_2026-09_excerpt.json"):
        for each in product:
            assert sky_at([each], each["issue_datetime"] + "Z").gaps == []


def test_a_watch_is_only_expected_until_it_is_cancelled():
    product = sample("alerts_2026-09_excerpt.json")
    watched, cancelled = sky_at(product, "2026-09-09T01:00Z"), sky_at(product, "2026-09-09T21:05Z")
    assert (top(watched), [(each.g_scale, each.start.day) for each in watched.expected]) == (None, [(2, 9)])
    assert (cancelled.expected, cancelled.gaps) == ([], [])
    assert top(sky_at(product, "2026-09-08T22:00Z")) == (1, "08 23:59")  # an extension of a message that is not there


def test_a_watch_runs_into_the_new_year_and_supersedes_the_last():
    def watch(day, code, days):
        return message("", code, 1, "WATCH: Geomagnetic Storm Category", days) | {"issue_datetime": f"2024-12-{day}"}

    product = [watch(31, "WATA20", "Dec 31:  None (Below G1)  Jan 01:  G1"), watch(30, "WATA50", "Jan 01:  G3")]
    assert [(each.g_scale, each.start.year) for each in sky_at(product, "2024-12-31T01:00Z").expected] == [(1, 2025)]


@pytest.mark.parametrize(("k", "g_scale"), [("5", 1), ("7", 3), ("8, 9-", 4), ("9-", 4), ("9o", 5)])
def test_an_alert_gives_the_scale_to_the_end_of_its_period(k, g_scale):
    assert top(sky_at([alert("15:10", k)], at("17:59"))) == (g_scale, "10 18:00")
    assert top(sky_at([alert("15:10", k)], at("18:00"))) is None


def test_an_alert_as_its_period_ends_and_a_continued_one_do_not_lapse_at_once():
    continued = message("18:30", "ALTK08", 2, "CONTINUED ALERT: Geomagnetic K-index of 8")
    assert top(sky_at([alert("17:58", "8")], at("18:10"))) == (4, "10 18:58")
    assert top(sky_at([continued, alert("17:58", "8")], at("20:00"))) == (4, "10 21:00")


@pytest.mark.parametrize(("serial", "expected"), [(1, (2, "10 21:00")), (2, (2, "10 21:00")), (9, (3, "10 23:00"))])
def test_a_cancellation_ends_a_warning_with_its_extension_and_no_other(serial, expected):
    times = "Extension to Serial Number: 1", "Valid From: 2024 May 10 1200 UTC", "Now Valid Until: 2024 May 10 2300 UTC"
    extension = message("14:00", "WARK07", 2, "EXTENDED WARNING: Geomagnetic K-Index of 7 or greater", *times)
    cancel = message(
        "15:00", "WARK07", 3, "CANCEL WARNING: Geomagnetic K-index of 7", f"Cancel Serial Number: {serial}"
    )
    product = [cancel, extension, warning("12:00", 7, "18:00"), warning("12:00", 6, "21:00")]
    assert top(sky_at(product, at("14:30"))) == (3, "10 23:00")
    assert top(sky_at(product, at("15:30"))) == expected


def test_a_correction_replaces_the_message_of_its_serial_number():
    assert top(sky_at([warning("12:05", 7, "15:00"), warning("12:00", 7, "23:00")], at("13:00"))) == (3, "10 15:00")


def test_a_warning_that_cannot_be_read_is_named_and_the_others_count():
    cut = message("13:00", "WARK07", 1, "WARNING: Geomagnetic K-index of 7 or greater expected", "Valid Fr")
    sky = sky_at([cut, warning("12:00", 6, "21:00")], at("14:00"))
    assert top(sky) == (2, "10 21:00")
    assert sky.gaps == ["NOAA's message of 2024-05-10 13:00 UTC cannot be read: it has no valid from."]


@pytest.mark.parametrize(
    ("time", "fetched", "gap"),
    [
        ("2024-05-11T06:00Z", None, "may be stale"),
        ("2024-05-11T06:00Z", "2024-05-11T05:59Z", None),
        ("2024-06-11T06:00Z", "2024-06-11T05:59Z", "may be stale"),
        ("2024-05-10T16:00Z", "2024-05-10T13:00Z", "is stale"),
        ("2024-05-10T11:00Z", None, "begin only at"),
    ],
)
def test_stale_alerts_are_named(time, fetched, gap):
    gaps = sky_at([warning("12:00", 7, "15:00")], time, fetched).gaps
    assert [gap in each for each in gaps] == [True] * bool(gap)


@pytest.mark.parametrize(("kp", "g_scale"), [(4.33, 0), (4.67, 1), (6.67, 3), (8.67, 4), (9.0, 5)])
def test_kp_is_in_thirds_in_both_layouts_and_only_an_observation_counts(kp, g_scale):
    header = ["time_tag", "kp", "observed", "noaa_scale"]
    rows = [["2024-05-10 12:00:00", str(kp), "observed", None], ["2024-05-10 15:00:00", "9.00", "estimated", "G5"]]
    objects = [dict(zip(header, row, strict=True)) | {"kp": float(row[1])} for row in rows]
    for product in [header, *rows], objects:
        sky = sky_at(product, at("16:00"))
        assert (top(sky) or [0])[0] == g_scale
        assert [each.g_scale for each in sky.expected] == [5]
        assert "alerts.json has its warnings" in sky.gaps[0]
        assert "stale" in sky_at(product, at("23:00")).gaps[0]


def test_the_scales_give_the_present_and_a_forecast_and_go_stale():
    scales = sample("noaa-scales.json")
    sky = sky_at(scales, "2026-06-13T22:10Z")
    assert (top(sky), [each.g_scale for each in sky.expected]) == (None, [2, 1])
    (gap,) = sky.gaps  # A quiet present is no ground for standing down while a warning may be in force.
    assert "alerts.json has its warnings" in gap
    assert "stale" in sky_at(scales, "2026-06-14T02:00Z").gaps[0]
    scales["0"]["G"]["Scale"] = None
    assert "no G scale" in sky_at(scales, "2026-06-13T22:10Z").gaps[0]


def test_several_products_and_their_text_are_read_together():
    products = [sample("noaa-planetary-k-index-forecast.json"), sample("alerts_2026-09_excerpt.json")]
    assert top(sky_at(json.dumps(products), "2026-09-08T18:00Z")) == (1, "08 23:59")


@pytest.mark.parametrize(
    "product",
    [{}, 5, [1], [[]], '[{"message": "cut', "<html>", {"0": None}, [{"message": ""}], [{"time_tag": "x", "kp": 3}]],
)
def test_anything_else_is_refused(product):
    with pytest.raises(InvalidInputError) as caught:
        sky_at(product, at("12:00"))
    assert [fault.pointer for fault in caught.value.faults] == ["/swpc"]
