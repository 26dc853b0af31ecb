import gc
import os
from pathlib import Path

import pytest

# How the reasons begin for which a test may skip under --skips-fail: nothing installs these.
EXCUSES = (
    "no outside measurements",
    "unshare -n is unavailable",
    "another gr-isac is installed",
    "GNU Radio is on PYTHONPATH",
    "this SciPy comes without its test data",
    "this BLAS has no threads",
    "got empty parameter set",  # the processor has one instruction set
)


def pytest_addoption(parser):
    parser.addoption("--skips-to", type=Path, help="add a line to this file for each skipped test")
    parser.addoption(
        "--skips-fail", action="store_true", help="fail a test that lacks what can be installed"
    )


def pytest_collection_finish():
    gc.freeze()  # what has been imported stays, so no collection needs to go through it


def _account_for(report, config):
    if not report.skipped or hasattr(report, "wasxfail"):
        return
    reason = " ".join(report.longrepr[2].removeprefix("Skipped: ").split())
    if config.getoption("--skips-fail") and not reason.startswith(EXCUSES):
        report.outcome = "failed"
        report.longrepr = f"It may not skip, since ./run test installs what it needs: {reason}"
    elif path := config.getoption("--skips-to"):
        with path.open("a") as lines:
            lines.write(f"Skipped {report.nodeid}: {reason}\n")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    _account_for((yield).get_result(), item.config)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    _account_for((yield).get_result(), collector.config)


@pytest.fixture(scope="module")
def usrp_plugin():
    """UHD can open the tests' own device, for as long as a file's tests run."""
    from usrp_plugin import CAN_BE_BUILT, plugged_in

    if not CAN_BE_BUILT:
        pytest.skip("the UHD plug-in needs the headers of UHD and Boost")
    with plugged_in():
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of measurements made by others, which is no part of this project."""
    given = os.environ.get("ISAC_TEST_DATA")
    folder = Path(given or Path(__file__).parents[2] / "shared" / "data")
    if given and not folder.is_dir():
        pytest.fail(f"ISAC_TEST_DATA must name a folder, not {given!r}", pytrace=False)
    if not folder.is_dir():
        pytest.skip(f"no outside measurements in {folder}: set ISAC_TEST_DATA")
    return folder
