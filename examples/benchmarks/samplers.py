"""Each sampler as a function of a workload and seeds. It returns its compile time, and for each seed the seconds
taken and the draws by name, as (chain, draw, element)."""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import emcee
import numpy as np
from sklearn.base import clone

from sklife._estimator.fitting import prepare

TARGET_ESS = 2500
STRETCH_SECONDS = 6
HERE = Path(__file__).parent


def flat(draws):
    return {name: np.reshape(value, (*value.shape[:2], -1)) for name, value in draws.items()}


def plain_arrays(workload):
    return {name: value if np.isscalar(value) else np.asarray(value) for name, value in workload.arrays().items()}


def run_sklife(workload, seeds):
    runs = []
    for seed in seeds:
        model = clone(workload.model).set_params(target_ess=TARGET_ESS, random_state=seed)
        start = time.perf_counter()
        model.fit(workload.X, workload.y)
        runs.append((time.perf_counter() - start, flat(model.posterior_.by_chain())))
    return 0, runs


def run_stretch(workload, seeds):
    """emcee's default move on sklife's own vectorised density, from a ball about the mode, for a fixed time.

    The first tenth is its warm-up. Finding the mode is not timed.
    """
    guide, runs = prepare(workload.model, workload.X, workload.y).model.guide, []
    density, mode, n = guide.density, guide.modes()[0], max(32, 4 * guide.density.n_dim)
    for seed in seeds:
        rng, steps = np.random.default_rng(seed), []
        state = emcee.State(mode.centre + 0.5 * rng.normal(size=(n, density.n_dim)) @ mode.root.T)
        state.random_state = np.random.RandomState(seed).get_state()
        sampler, start = emcee.EnsembleSampler(n, density.n_dim, density, vectorize=True), time.perf_counter()
        for step in sampler.sample(state, iterations=None, store=False, skip_initial_state_check=True):
            steps.append(step.coords.copy())
            if (seconds := time.perf_counter() - start) > STRETCH_SECONDS:
                break
        walkers = np.array(steps[len(steps) // 10 :: 1 + len(steps) // 2000]).swapaxes(0, 1)
        draws = density.draws(walkers.reshape(-1, density.n_dim), rng)
        runs.append(
            (seconds, {name: value.reshape(n, walkers.shape[1], -1) for name, value in draws.items() if value.size})
        )
    return 0, runs


def run_stan(workload, seeds):
    """Timed by Stan itself, so R and the diagnostics cost it nothing."""
    program = HERE / "stan" / f"{workload.peer}.stan"
    cache = HERE / "stan" / "compiled"
    cache.mkdir(exist_ok=True)
    shapes = {
        name: value.shape[1:]
        for name, value in clone(workload.model).sample_prior(workload.X, workload.y, 16).posterior_.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        job = {name: getattr(workload, name) for name in ("chains", "warm_up", "draws", "dense")}
        job |= {"program": str(program), "compiled": str(cache / f"{program.stem}-{program.stat().st_mtime_ns}.rds")}
        job |= {
            "data": plain_arrays(workload),
            "names": list(shapes),
            "seeds": [seed + 1 for seed in seeds],
            "output": f"{folder}/draws.json",
        }
        Path(folder, "job.json").write_text(json.dumps(job, default=lambda value: value.tolist()))
        done = subprocess.run(
            ["Rscript", HERE / "stan" / "run.R", f"{folder}/job.json"], capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(done.stdout[-2000:] + done.stderr[-2000:])
        result = json.loads(Path(job["output"]).read_text())

    def in_our_order(name, draws):
        """R has (draw, chain, element), with a matrix's elements by column."""
        draws = np.array(draws).reshape(workload.draws, workload.chains, *shapes[name][::-1])
        return draws.transpose(1, 0, *range(draws.ndim - 1, 1, -1))

    return result["compile"], [
        (run["seconds"], flat({k: in_our_order(k, v) for k, v in run["draws"].items()})) for run in result["runs"]
    ]


def run_numpyro(workload, seeds):
    """The whole chain is compiled ahead, as one function of its key, and only its execution is timed."""
    import jax
    import numpyro
    import numpyro_models

    numpyro.enable_x64()
    model, data = getattr(numpyro_models, workload.peer), plain_arrays(workload)

    def chain(key):
        kernel = numpyro.infer.NUTS(
            lambda: model(**data), dense_mass=workload.dense, init_strategy=numpyro.infer.init_to_uniform(radius=0.5)
        )
        mcmc = numpyro.infer.MCMC(kernel, num_warmup=workload.warm_up, num_samples=workload.draws, progress_bar=False)
        mcmc.run(key)
        return mcmc.get_samples()

    start = time.perf_counter()
    compiled = jax.jit(chain).lower(jax.random.PRNGKey(0)).compile()
    compile_seconds, runs = time.perf_counter() - start, []
    for seed in seeds:
        keys, start = list(jax.random.split(jax.random.PRNGKey(seed), workload.chains)), time.perf_counter()
        chains = jax.block_until_ready([compiled(key) for key in keys])
        runs.append(
            (time.perf_counter() - start, flat({name: np.array([each[name] for each in chains]) for name in chains[0]}))
        )
    return compile_seconds, runs


SAMPLERS = {"sklife": run_sklife, "stan": run_stan, "numpyro": run_numpyro, "stretch": run_stretch}
