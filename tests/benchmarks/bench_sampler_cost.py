"""What one sample costs: each method against `naive`, and `naive` against its bare NumPy draws.

A cost is the processor time of a whole call, set-up and pilot included, over its samples. The
contestants take turns, and each keeps its best round.
"""

import functools
import time
import warnings

import numpy as np

import outagelib as ol

N, ROUNDS = 10**6, 3
BATCH = 2**17  # numbers in one bare draw, few enough to stay in the cache
CHEAP = ["universal", "hazard-twist-1", "hazard-twist-2", "exponential-twist", "cross-entropy"]
# These two have no target, and take longer: they get fewer samples.
COSTLY = {"partition": N // 4, "splitting": N // 5}


def rician(mu, threshold):
    draws = {  # naive is set against the faster way to draw a branch
        "two normals": lambda rng: rng.standard_normal(2 * BATCH),
        "noncentral_chisquare": lambda rng: rng.noncentral_chisquare(2, 2 * mu**2, BATCH),
    }
    link = ol.MRC([ol.Rice(mu**2, mu**2 + 1)] * 8, select=4)
    return link, {"threshold": threshold}, draws, dict.fromkeys(CHEAP, N) | COSTLY


LINKS = {
    "Rice, µ = 0.5, 4 of 8, γ = 1": rician(0.5, 1),
    "Rice, µ = 3, 4 of 8, γ = 17": rician(3, 17),
    "Nakagami, m = 0.8, EGC of 4": (
        ol.EGC([ol.Nakagami(0.8, 8)] * 4),
        {"rate": 0.5, "snr_db": 10},
        {"standard_gamma": lambda rng: rng.standard_gamma(0.8, BATCH)},
        dict.fromkeys(CHEAP, N),
    ),
}


def bare(draw, branches, seed):
    rng = np.random.default_rng(seed)
    for _ in range(round(N * branches / BATCH)):
        draw(rng)


def measure_link(link, point, draws, sizes):
    def sample(method, n, seed):
        ol.outage(link, **point, method=method, n=n, rng=seed)

    sizes = {"naive": N, **sizes}
    jobs = {method: functools.partial(sample, method, n) for method, n in sizes.items()}
    jobs |= {name: functools.partial(bare, draw, len(link.channel)) for name, draw in draws.items()}
    ns = dict.fromkeys(jobs, np.inf)
    for seed in range(ROUNDS):
        for name, job in jobs.items():
            started = time.process_time()
            job(seed)
            ns[name] = min(ns[name], 1e9 * (time.process_time() - started) / sizes.get(name, N))
    fastest = min(draws, key=ns.get)
    return {
        "bare_draw": fastest,
        "bare_ns": round(ns[fastest], 1),
        "naive_over_bare": round(ns["naive"] / ns[fastest], 2),
        "ns_per_sample": {method: round(ns[method], 1) for method in sizes},
        "over_naive": {method: round(ns[method] / ns["naive"], 2) for method in sizes},
    }


def measure():
    with warnings.catch_warnings(action="ignore", category=ol.AccuracyWarning):
        links = {name: measure_link(*link) for name, link in LINKS.items()}
    return {
        "n": N,
        "targets": {"naive_over_bare": 2, "over_naive": dict.fromkeys(CHEAP, 5)},
        "links": links,
    }
