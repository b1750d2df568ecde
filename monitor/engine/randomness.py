"""Random streams that depend on the seed, the names of their user and a position, and on nothing else."""

import hashlib
import json

import numpy as np
from numpy.random import Generator


class Streams:
    def __init__(self, *names: int | str) -> None:
        self.key = int.from_bytes(hashlib.blake2b(json.dumps(names).encode(), digest_size=16).digest(), "little")
        self._names = names
        self._bits = np.random.Philox(key=self.key)
        self._origin = self._bits.state
        self._generator = Generator(self._bits)

    def under(self, *names: int | str) -> "Streams":
        return Streams(*self._names, *names)

    def at(self, position: int) -> Generator:
        """Good until the next call: one generator is rewound, at a tenth of the cost of making another."""
        self._origin["state"]["counter"][3] = position
        self._bits.state = self._origin
        return self._generator
