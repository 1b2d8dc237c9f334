"""Time and peak memory of a default fit, at each workload's size and at ten times that, on one core.

"in density" is the share of the fit spent in the exact log density and its gradient: the rest is what tuning the
sampler could still win. "search adds" is the time of the search for missed peaks, over that of the rest of the fit.
Memory is the peak of what the fit allocates, in a second, traced run.
"""

import argparse
import time
import tracemalloc
from unittest import mock

from compare import pin_to_one_core
from workloads import WORKLOADS

from sklife._inference import sampler
from sklife._inference.density import Density
from sklife._pooling.density import PooledDensity
from sklife._terms.density import NonlinearDensity


class Stopwatch:
    """Adds up the time in some methods, counting nested calls once."""

    seconds, running = 0.0, False

    def around(self, owner, name):
        method = getattr(owner, name)

        def timed(*args, **options):
            if self.running:
                return method(*args, **options)
            self.running, start = True, time.perf_counter()
            result = method(*args, **options)
            self.running, self.seconds = False, self.seconds + time.perf_counter() - start
            return result

        return mock.patch.object(owner, name, timed)


def measure(workload):
    model, watch, search = workload.model.set_params(random_state=0), Stopwatch(), Stopwatch()
    with (
        watch.around(Density, "__call__"),
        watch.around(Density, "gradient"),
        watch.around(NonlinearDensity, "likelihood_gradient"),
        watch.around(PooledDensity, "by_site"),
        search.around(sampler, "missed_peaks"),
    ):
        start = time.perf_counter()
        model.fit(workload.X, workload.y)
        seconds = time.perf_counter() - start
    tracemalloc.start()
    model.fit(workload.X, workload.y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "rows": len(workload.X),
        "seconds": seconds,
        "peak MB": peak / 1e6,
        "in density": watch.seconds / seconds,
        "search adds": search.seconds / (seconds - search.seconds),
        "converged": model.converged_,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    names = parser.parse_args().workloads
    pin_to_one_core()
    measure(WORKLOADS["life_course"]())  # the first fit of a process also pays for imports
    for name in names:
        for scale in (1, 10):
            print(name, {key: round(value, 2) for key, value in measure(WORKLOADS[name](scale)).items()}, flush=True)
