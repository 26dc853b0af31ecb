"""The listings in the manual's pages."""

import re

DECIMAL = r"-?\d+\.\d+"


def listings(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def runnable(page):
    """Its commands, less those that start these tests again or open a window."""
    lines = "".join(listings(page, "sh")).splitlines()
    return [line for line in lines if not re.search(r"run (test|grc)|--live", line)]


def assert_prints_what_is_shown(page, printed):
    for shown in listings(page, "text"):
        # Another processor may round the last digit the other way.
        pattern = r"(-?\d+\.\d+)".join(map(re.escape, re.split(DECIMAL, shown)))
        found = re.search(pattern, printed)
        assert found, printed
        for ours, theirs in zip(found.groups(), re.findall(DECIMAL, shown), strict=True):
            assert abs(int(ours.replace(".", "")) - int(theirs.replace(".", ""))) <= 1
