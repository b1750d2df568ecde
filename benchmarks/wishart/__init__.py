"""Studies of the particle-filter models. Each module prints a table of docs/evidence/wishart.md."""
