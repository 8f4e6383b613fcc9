"""The generators that `np.random.default_rng((seed, index))` gives, for many indices at once.

NumPy spends far longer on hashing one seed than on a home's draws. Here the hash of its
`SeedSequence`, which it promises never to change, is worked out on whole arrays: the seed's 32-bit
words are mixed into a pool of four, from which the generator's state is then drawn.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

_Words = NDArray[np.uint32]

_POOL_WORDS, _STATE_WORDS = 4, 8
# Each hash has a first key, and a factor that gives the next key.
_POOL_HASH, _STATE_HASH = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
_MIX_FACTORS = 0xCA01F9DD, 0x4973F715


class _Hashed(ISeedSequence):
    def __init__(self, state: NDArray[np.uint64]) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[np.uint64]:
        return self._state


def generators(seed: int, indices: Sequence[int]) -> Iterator[np.random.Generator]:
    """An index must be under 2³²."""
    for state in _states(seed, np.array(indices, dtype=np.uint32)):
        hashed: Any = _Hashed(state)  # NumPy documents this interface, but its types omit it
        yield np.random.Generator(np.random.PCG64(hashed))


def _states(seed: int, indices: _Words) -> NDArray[np.uint64]:
    seed_words = [seed >> bit & 0xFFFFFFFF for bit in range(0, seed.bit_length() or 1, 32)]
    words = [*(np.full_like(indices, word) for word in seed_words), indices]
    words += [np.zeros_like(indices)] * (_POOL_WORDS - len(words))

    hashed = _hash(*_POOL_HASH)
    pool = [hashed(word) for word in words[:_POOL_WORDS]]
    for source, target in itertools.permutations(range(_POOL_WORDS), 2):
        pool[target] = _mixed(pool[target], hashed(pool[source]))
    for word in words[_POOL_WORDS:]:
        pool = [_mixed(held, hashed(word)) for held in pool]

    hashed = _hash(*_STATE_HASH)
    halves = np.column_stack([hashed(pool[n % _POOL_WORDS]) for n in range(_STATE_WORDS)])
    return halves.astype("<u4").view("<u8").astype(np.uint64)


def _hash(key: int, factor: int) -> Callable[[_Words], _Words]:
    def hashed(words: _Words) -> _Words:
        nonlocal key
        used, key = key, key * factor & 0xFFFFFFFF
        return _folded((words ^ np.uint32(used)) * np.uint32(key))

    return hashed


def _mixed(held: _Words, new: _Words) -> _Words:
    return _folded(held * np.uint32(_MIX_FACTORS[0]) - new * np.uint32(_MIX_FACTORS[1]))


def _folded(words: _Words) -> _Words:
    return words ^ (words >> np.uint32(16))
