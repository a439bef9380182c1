"""`stormswitch convert`."""

import json

from app.cli.files import GridFlags, load_grid_files
from app.cli.terminal import show, tell_notes
from models.schema.grid import Grid


def run_convert(flags: GridFlags) -> None:
    grid, notes = load_grid_files(flags).read()
    show(_one_component_a_line(grid.with_notes(notes)).splitlines())
    tell_notes("Notes on the grid", notes)


def _one_component_a_line(grid: Grid) -> str:
    """So that grep and diff work on it."""

    def written(value: object) -> str:
        if isinstance(value, list) and value:
            return "[\n" + ",\n".join(f"    {json.dumps(component)}" for component in value) + "\n  ]"
        return json.dumps(value)

    return "{\n" + ",\n".join(f'  "{field}": {written(value)}' for field, value in grid.model_dump().items()) + "\n}"
