"""`tailwatch init`"""

import sys

from monitor.commands._input import Files, InputOptions, Realized, Returns, tell_how_read, with_input_options


@with_input_options
def command(
    files: Files = None, returns: Returns = None, realized: Realized = None, *, input_options: InputOptions
) -> None:
    """Look at data files and print a configuration that works for them."""
    from monitor.offline.starter import starter_config

    inputs = input_options.inputs(files, returns, realized)
    # TOML is UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(starter_config(inputs).encode())
    sys.stdout.flush()
    if sys.stdout.isatty():
        inputs.warn_of_unused_options()  # the account is on the screen already, as comments
    else:
        tell_how_read(inputs)
