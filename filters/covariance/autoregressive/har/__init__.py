"""HAR-DCC: heterogeneous autoregressions (Corsi 2009) for log variances and for correlations."""
