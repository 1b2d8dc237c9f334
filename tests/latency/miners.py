from sklife import LaggedExcessRateRatio

WLM = [f"wlm_{j}" for j in range(1, 81)]


def holder(X, y, exposures=WLM, per=100, **options):
    """A model that knows the table, for methods that need no posterior."""
    return LaggedExcessRateRatio(exposures, per=per, random_state=0, **options).sample_prior(X, y, 16)
