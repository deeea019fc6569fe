"""Python warnings that point at the user's own code."""

import inspect
import os
import warnings


def warn(*messages: str) -> None:
    """Issues warnings that point at the first caller outside the package."""
    if not messages:
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, stacklevel=level)
