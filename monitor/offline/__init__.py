"""The commands that work on files: replay, feed, compare, fit, realized, spillover and init."""
