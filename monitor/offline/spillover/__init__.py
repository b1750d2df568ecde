"""The study behind `tailwatch spillover`."""
