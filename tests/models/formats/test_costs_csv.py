import pytest

from models.formats import read_grid
from models.schema.grid import Cost
from tests.support.grid_files import Files, matpower, psse

CLEAN = "id,c2,c1,c0\n1-1,0.015,21.5,1200\n4-G2,0,-3,0\n"
SAME = {
    "CRLF and a mark": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "semicolons and decimal commas": "id;c2;c1;c0\n1-1;0,015;21,5;1.200\n4-G2;0;-3;0\n",
    "tabs": CLEAN.replace(",", "\t"),
    "a sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles and blank rows": "Costs for winter,,,\n\n" + CLEAN.replace("\n4", "\n,,,\n# spare\n4") + "\n\n",
    "other columns and order": 'Name, C0 ($/h), ID , c1, c2\n"Ridge,\nunit 1", 1200, 1-1, 21.5, 0.015\nx,0,4-G2,-3,0',
    "formatted money": 'id,c2,c1,c0\n1-1,1.5E-02,$21.50,"$1,200.00"\n4-G2, $ - ,($3.00),0\n',
    "ids kept as text": CLEAN.replace("1-1", '"=""1-1"""').replace("4-G2", "'4-G2"),
    "a row of units": CLEAN.replace("c0\n", "c0\n,$/MW²h,$/MWh,$/h\n"),
    "a second header in another order": "id,c2,c1,c0\n1-1,0.015,21.5,1200\nid,c1,c0,c2\n4-G2,-3,0,0\n",
    "a code fence": f"```csv\n{CLEAN}```\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("text", [CLEAN, *SAME.values()], ids=["clean", *SAME])
def test_tables_as_spreadsheets_save_them(text):
    grid, notes = psse().read(text)
    assert [generator.cost for generator in grid.generators] == [Cost(c2=0.015, c1=21.5, c0=1200), Cost(c1=-3)]
    assert [note.code for note in notes] == ["assumed_line_resistance"]


def test_utf_16():
    assert read_grid(psse().encoded(), ("costs.txt", SAME["tabs"].encode("utf-16"))) == psse().read(CLEAN)


def test_generators_left_out_and_blank_terms_are_counted():
    notes = {note.code: note for note in psse().read("id,c2,c1,c0\n1-1,,30,\n")[1]}
    assert notes["assumed_cost"].ids == notes["cost_not_given"].ids == ["4-G2"]
    assert notes["assumed_cost"].detail.startswith("1 generator:")
    assert notes["blank_cost_term"].ids == ["1-1"]


@pytest.mark.parametrize("files", [matpower(), Files((("grid.json", matpower().grid.model_dump_json()),))])
def test_costs_replace_those_of_any_format(files):
    assert files.read("id,c2,c1,c0\n1.0,0.5,7,9\n")[0].generators[0].cost == Cost(c2=0.5, c1=7, c0=9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,c1\n1-1,20\n", "names the columns id, c2, c1 and c0"),
        ("", "names the columns"),
        ("id,c2,c1,c0\n", "no costs follow"),
        ("id,c2,c1,c0\n9-1,0,1,0\n", 'line 2: costs: the grid has no generator "9-1". Its ids look like "1-1"'),
        ("id,c2,c1,c0\n01-Jan,0,1,0\n", "turned the id into a date"),
        (CLEAN + "1-1,0,1,0\n", 'line 4: costs: generator "1-1" is listed twice'),
        ("id,c2,c1,c0\n1-1,0,21", "this row has 3"),
        ("id,c2,c1,c0\n1-1,0,21,5,0\n", "this row has 5"),
        ("id,c2,c1,c0\n1-1,,,\n", "has no cost"),
        ('id,c2,c1,c0\n1-1,0,20,"1,200"\n', "may mark decimals or thousands"),
        ("id;c2;c1;c0\n1-1;0;20;1.200\n", "may mark decimals or thousands"),
        ("id;c2;c1;c0\n1-1;0,5;21.5;0\n", 'c2 is "0,5": write a number such as 1234.5'),
        ("id,c2,c1,c0\n1-1,0,#N/A,inf\n", 'c0 is "inf"'),
    ],
)
def test_refusals_name_the_cause(text, message):
    refusal = psse().refusal(text)
    assert refusal.startswith("costs.csv")
    assert message in refusal
