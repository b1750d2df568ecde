"""The error that a user can act on."""


class InputError(Exception):
    """Bad usage, configuration or input. The message names the cause and, where there is one, the remedy.

    The command line prints it without a traceback and exits with status 2.
    """
