"""Every random number derives from the study's one seed."""

import zlib

import numpy as np


def derive_seed(seed: int, purpose: str, *numbers: int) -> int:
    """Derive an independent seed for one purpose. SALib needs a positive Python integer."""
    sequence = np.random.SeedSequence([seed, zlib.crc32(purpose.encode()), len(numbers), *numbers])
    return 1 + int(sequence.generate_state(1, np.uint64)[0] >> 1)
