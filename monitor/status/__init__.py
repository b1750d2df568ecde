"""What the daemon last committed, as metrics, a page and a table."""
