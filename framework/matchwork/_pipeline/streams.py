"""Random numbers, all from the caller's seed."""

import zlib

import numpy as np


def stream(seed: int, stage: str) -> np.random.Generator:
    """Each stage has its own random numbers, so adding one method changes no other's draws."""
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=(zlib.crc32(stage.encode()),)))
