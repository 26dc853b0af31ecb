"""Text from a file or a name, made fit to print. Letters of any script stay as they are."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

# Controls, line separators, what reorders a line, and the bytes of a name that are no UTF-8.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """One line, with an escape such as \\x1b for each character that a terminal would act on."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


@contextmanager
def printable_errors() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        cause: BaseException | None = error
        while type(cause) is ValueError:  # a traceback shows the causes too
            cause.args, cause = (printable(cause),), cause.__cause__
        raise
