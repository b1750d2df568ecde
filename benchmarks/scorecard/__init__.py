"""The default pool against three baselines, out of sample, on real markets."""
