"""The product: configuration, calendar, cleaning, the book engine, the daemon and the command line."""
