"""A user's module of settings, which a worker imports for itself."""

EFFECT = 1
