"""Readings as spreadsheets save them."""

import pytest

from models.formats.readings import read_monitors, read_operating_point
from models.schema.faults import InvalidInputError

POINT = {"generators": [{"id": "G1", "output_mw": 1250.5, "voltage_pu": 1.035}], "buses": [{"id": "6", "pd_mw": 210}]}
MONITORS = [{"substation": "Montréal", "neutral_a": -74.5}, {"transformer": "T2", "neutral_a": 3}]


@pytest.mark.parametrize(
    "content",
    [
        b"generator,bus,output_mw,voltage_pu,pd_mw\nG1,4,1250.5,1.035,\n,6,,,210\nG2,5,,,\n",
        b'id,name,output_mw,voltage_pu,pd_mw\r\nG1,North,"1,250.5",1.035,\r\n6.0,South,,,210\r\n,,,,\r\n',
        b"At 01:00\n\nGenerator ID;Output (MW);Voltage (p.u.)\n;MW;pu\nG1;1.250,5;1,035\n\nBus;Load (MW)\n6;210",
        'kind\tid\toutput_mw\tvoltage_pu\tpd_mw\ngenerator\tG1\t1250.5 MW\t1.035\t\nbus\t="6"\t\t\t210\n'.encode(
            "utf-16"
        ),
    ],
)
def test_an_operating_point_reads_the_same_however_it_is_laid_out(content):
    assert read_operating_point("now.csv", content) == POINT


@pytest.mark.parametrize(
    "content",
    [
        "substation,transformer,neutral_a,time\nMontréal,,−74.5,01:00\nS2,T2,3,01:00\n".encode("utf-8-sig"),
        "Type;Id;Neutral (A)\nSubstation;Montréal;-74,5\nTransformer;T2;3\nshunt;mvar\nC1;40\n".encode("cp1252"),
    ],
)
def test_so_do_monitors(content):
    assert read_monitors("now.csv", content) == MONITORS


@pytest.mark.parametrize("row", ["G1;1,200 MW;1.030", "G1;1200;1.030", "G1;1.200 MW;1,030"])
def test_a_voltage_shows_the_decimal_mark(row):
    point = read_operating_point("now.csv", f"generator;output_mw;voltage_pu\n{row}".encode())
    assert point == {"generators": [{"id": "G1", "output_mw": 1200, "voltage_pu": 1.03}]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "a row that names the columns"),
        ("generator,output_mw\nG1,5\n", "no neutral_a"),
        ("id,neutral_a\n2,5\n", 'line 2: readings: say what "2" is'),
        ("substation,neutral_a\nS2,5\nS2,6\n", 'line 3: readings: substation "S2" is listed twice'),
        ("substation,neutral_a\nS2,#N/A\n", '"#N/A": write a number'),
        ("substation,neutral_a\nS2,5 kA\n", "write a number"),
        ('substation,neutral_a\nS2,"1,234"\n', "decimals or thousands"),
        ('substation,neutral_a\nS2,"1,234 A"\n', "decimals or thousands"),
        ("substation;neutral_a\nS2;1.234\nS3;850\n", "decimals or thousands"),
        ("neutral_a,substation\n#DIV/0!,S2\n5,S3\n", '"#DIV/0!": write a number'),
        ("substation,neutral_a,neutral_a\nS2,5,6\n", "line 1: the column neutral_a is there twice"),
        ("substation,neutral_a\nS2,-74,5\n", "this row has 3"),
        ("substation,neutral_a\nS2,5\nS3", "this row has 1"),
        ("substation,neutral_a\n,5\n", "names no substation or transformer"),
        ("generator,output_mw,Voltage (kV)\nG1,5,345\n", '"voltage_kv" is none of'),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    with pytest.raises(InvalidInputError) as caught:
        read_monitors("now.csv", text.encode())
    assert words in str(caught.value)
