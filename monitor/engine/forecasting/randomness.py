"""Random streams that depend on the seed, the names of their user and a position, and on nothing else."""

import hashlib
import json
from typing import Any

import numpy as np
from numpy.random import Generator, Philox
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike, NDArray


class _Key(ISeedSequence):
    """Given its `key` directly, Philox first gathers entropy that it never uses, which takes five times as long."""

    def __init__(self, key: int) -> None:
        self._words = np.array([key % 2**64, key >> 64], np.uint64)

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> NDArray[np.uint64]:
        return self._words


class RandomStreams:
    def __init__(self, *names: int | str) -> None:
        self.key = int.from_bytes(hashlib.blake2b(json.dumps(names).encode(), digest_size=16).digest(), "little")
        self._names = names
        self._seed: Any = _Key(self.key)

    def under(self, *names: int | str) -> "RandomStreams":
        return RandomStreams(*self._names, *names)

    def at(self, position: int) -> Generator:
        return Generator(Philox(self._seed, counter=np.array([0, 0, 0, position], np.uint64)))
