import os
from pathlib import Path

import pytest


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
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ISAC_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no outside measurements in {folder}: set ISAC_TEST_DATA")
    return folder
