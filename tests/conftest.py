"""In CI a skip fails, so that a missing server or sample can't pass for a passing test.

The one skip allowed is for the sample grids as a whole, which a clone does not bring.
"""

import os

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from tests.support.data import NO_SAMPLES

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")
# Or it would also draw the constants in whichever of our modules earlier tests happened to import.
providers.is_local_module_file = lambda _: False


def _fail_if_skipped(report):
    in_ci = os.environ.get("CI", "").lower() not in ("", "0", "false")
    if in_ci and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[-1] if isinstance(report.longrepr, tuple) else report.longrepr
        if NO_SAMPLES not in str(reason):
            report.outcome, report.longrepr = "failed", f"This may not skip in CI. {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))
