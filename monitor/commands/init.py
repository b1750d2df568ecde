"""`tailwatch init`"""

import sys

from monitor.commands._input import Files, InputOptions, Realized, Returns, with_input_options


@with_input_options
def command(
    files: Files = None, returns: Returns = None, realized: Realized = None, *, input_options: InputOptions
) -> None:
    """Look at data files and print a configuration that works for them."""
    from monitor.offline.starter import starter_config

    # TOML is UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(starter_config(input_options.inputs(files, returns, realized)).encode())
