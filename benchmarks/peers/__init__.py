"""Programs that run in virtual environments of their own, and import nothing of ours."""
