"""What a result orders the generators to do."""

from models.schema.result import PlannedGenerator, Result
from models.schema.security import Redispatch

_SHOWN_MW, _SHOWN_PU = 0.05, 5e-5  # A smaller change rounds to nothing where it is printed.


def _orders(result: Result) -> list[Redispatch]:
    on_the_way = (move for step in result.switching or [] for move in step.redispatch or [])
    return [*on_the_way, *(result.final_redispatch or [])]


def schedules_pu(result: Result) -> dict[str, float | None]:
    """Of the running generators, with the plan in place. Before 0.3.0, a plan's `voltage_pu` was the solved voltage."""
    running = [unit for unit in result.plan.generators if unit.on] if result.plan else []
    if result.storm_check is not None or result.final_redispatch is None:
        return {unit.id: unit.voltage_pu for unit in running}
    ordered = {move.id: move.to_voltage_pu for move in _orders(result)}
    return {unit.id: ordered.get(unit.id, unit.present_voltage_pu) for unit in running}


def ordered_generators(result: Result) -> list[str]:
    """Those that run with the plan in place, and get a new output or voltage schedule."""
    running = [unit for unit in result.plan.generators if unit.on] if result.plan else []
    if result.final_redispatch is None:
        return [unit.id for unit in running if _moves(unit)]
    ordered = {move.id for move in _orders(result) if move.from_voltage_pu is not None or move.to_mw != move.from_mw}
    return [unit.id for unit in running if unit.id in ordered]


def _moves(unit: PlannedGenerator) -> bool:
    """Where its present output is unknown, the plan's is an order."""
    if unit.present_mw is None or unit.dispatch_mw is None:
        return True
    change_pu = unit.voltage_pu - unit.present_voltage_pu if unit.voltage_pu and unit.present_voltage_pu else 0
    return abs(unit.dispatch_mw - unit.present_mw) >= _SHOWN_MW or abs(change_pu) >= _SHOWN_PU
