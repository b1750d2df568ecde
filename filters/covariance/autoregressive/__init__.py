"""One matrix recursion, fed outer products or realized matrices: BEKK, CAW and their relatives."""

from filters.covariance.autoregressive.caw import Bekk, Caw, HarCaw
from filters.covariance.autoregressive.components import MidasCaw, NpRebekk
from filters.covariance.autoregressive.har.model import HarDcc
from filters.model import Registry

MODELS: Registry = {
    "caw": Caw(inference="mitisem"),
    "har-dcc": HarDcc(),
    "rebekk": Caw(),
    "har-caw": HarCaw(),
    "midas-caw": MidasCaw(),
    "np-rebekk": NpRebekk(),
    "bekk": Bekk(),
}
