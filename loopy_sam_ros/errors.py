"""The one error that the shells turn into a line of text and an exit code."""


class InputError(ValueError):
    """Input that the user can fix. The message names the source, the cause and the fix."""
