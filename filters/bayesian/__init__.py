"""Models whose whole parameter vector is held as a MitISEM posterior."""

from filters.bayesian.dcc import BayesianDcc
from filters.bayesian.egarch import MixtureEgarch
from filters.bayesian.garch import BayesianGarch
from filters.model import Registry

MODELS: Registry = {"bayesian-garch": BayesianGarch(), "bayesian-dcc": BayesianDcc(), "mixture-egarch": MixtureEgarch()}
