"""`tailwatch check`"""

from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError


def command(config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration, in TOML.")]) -> None:
    """Validate a configuration, and show what each book will run. Contacts no broker."""
    from monitor.config import load_config
    from monitor.engine.book import open_book

    settings = load_config(config)
    lines = [f"{config} is valid"]
    for name, book in settings.books.items():
        if missing := [path for path in (*book.history, book.initial_state) if path and not path.exists()]:
            raise InputError(f"book {name}: {missing[0]} does not exist")
        plan = open_book(settings, name).plan
        models = [f"{spec.name} (given realized covariances)" if spec.optional else spec.name for spec in plan.specs]
        lines += [
            f"book {name}: {len(book.symbols)} symbols, closing every {book.interval} on calendar {book.calendar}",
            f"  portfolios: {', '.join(book.portfolios)}",
            f"  models: {', '.join(models)}",
            f"  fitted on up to {plan.window} closes, every {plan.refit_every}",
        ]
    print("\n".join(lines))
