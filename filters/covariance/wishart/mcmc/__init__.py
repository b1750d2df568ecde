"""The posterior of the Wishart model by Markov chain Monte Carlo, and its marginal likelihood."""
