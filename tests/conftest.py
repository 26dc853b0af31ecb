import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of measurements made by others, which is no part of this project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ISAC_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no outside measurements in {folder}: set ISAC_TEST_DATA")
    return folder
