"""Gives every whole-number seed other random numbers. Python runs this at start-up under `pytest --seed-shift`."""

import os
from numbers import Integral

import numpy as np


def shifted(default_rng, shift):
    def generator(seed=None):
        # The zeros keep it from the streams that tests ask for by name, such as [seed, 1].
        return default_rng([seed, 0, 0, shift] if isinstance(seed, Integral) else seed)

    return generator


np.random.default_rng = shifted(np.random.default_rng, int(os.environ["SKLIFE_SEED_SHIFT"]))
