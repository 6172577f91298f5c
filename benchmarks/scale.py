"""Measure long runs: memory, growth of time with work, and two workers against one."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from docs_table import machine, markdown_table, replace_section
from scipy import stats

import vrlib as vr
from vrlib import finance as fin

MARKET = fin.BlackScholes(spot=100, rate=0.05, vol=0.2)
JOBS = {
    "1e9 draws of u²": 10**9,
    "1e7 Asian paths of 252 steps": 10**7,
    "4e6 Asian paths of 64 steps, Sobol' + PCA": 2**22,
}


def run(job: str, n: int, workers: int) -> tuple[float, float, float]:
    """Return the wall time, the process's peak memory in MB, and the estimate."""
    problem, mix = vr.Problem(lambda u: u**2, stats.uniform()), []
    if "Asian" in job:
        problem = fin.problem(
            fin.Asian("call", 100, 1, fixings=252 if "252" in job else 64), MARKET
        )
        mix = [vr.Sobol(), vr.PrincipalComponents()] * ("Sobol'" in job)
    started = time.perf_counter()
    value = vr.estimate(problem, *mix, n=n, rng=1, workers=workers).value
    seconds, peak = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), value


def main() -> None:
    """Run each job in a fresh process, so that its peak memory is its own."""
    rows = [
        [
            "Run",
            "One worker",
            "Against a tenth of the work",
            "Two workers",
            "Peak memory",
            "Same bits",
        ]
    ]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for job, n in JOBS.items():
            settings = ((n // 10, 1), (n, 1), (n, 2))
            tenth, one, two = (pool.submit(run, job, *setting).result() for setting in settings)
            rows.append(
                [
                    job,
                    f"{one[0]:.1f} s",
                    f"{one[0] / tenth[0]:.1f} times as long",
                    f"{one[0] / two[0]:.2f} times as fast",
                    f"{max(one[1], two[1]):.0f} MB",
                    "yes" if one[2] == two[2] else "no",
                ]
            )
            print(*rows[-1], sep=" | ", flush=True)
    replace_section("performance.md", "scale", f"{markdown_table(rows)}\n\n{machine()}")


if __name__ == "__main__":
    main()
