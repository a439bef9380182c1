"""How far past a limit a state may be by rounding, and how small a figure is not worth a word or an order."""

VOLTAGE_PU = 1e-4  # far below what anyone measures
FLOW_SHARE = 1e-4
COST_SHARE = 2e-4  # A cost is known to this share of it.
ROUNDING_MW = 0.05  # or MVAr: less would print as 0.0
NOTABLE_MW = 1.0  # also the least order to a generator
LEAST_SCHEDULE_CHANGE_PU = 0.002
LEAST_VOLTAGE_PU = 0.9  # after a contingency; and in the storm, where a bus's own limit is lower
