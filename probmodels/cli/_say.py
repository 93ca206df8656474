"""Messages to stderr."""

import re
import sys

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]+")


def say(message: object) -> None:
    """One line, without control characters from the user's files."""
    print(_CONTROL.sub(" ", str(message)), file=sys.stderr)
