"""Random streams that depend on the seed, the names of their user and a position, and on nothing else."""

import hashlib
import json

from numpy.random import Generator, Philox


class RandomStreams:
    def __init__(self, *names: int | str) -> None:
        self.key = int.from_bytes(hashlib.blake2b(json.dumps(names).encode(), digest_size=16).digest(), "little")
        self._names = names

    def under(self, *names: int | str) -> "RandomStreams":
        return RandomStreams(*self._names, *names)

    def at(self, position: int) -> Generator:
        return Generator(Philox(key=self.key, counter=position << 192))
