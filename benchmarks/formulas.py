"""Twenty formulas on one species, in a new process without a cache.

Run it as ``python -m benchmarks.formulas``.
"""

import time
import warnings
from itertools import product

import jaxring as jr
from benchmarks import workloads
from benchmarks.timing import counting_compilations


def main() -> None:
    """Print the time of the first fit, and of the others together."""
    warnings.simplefilter("ignore", jr.JaxringWarning)
    data, fit, seconds = workloads.yearly(30, 2500, 1500).data, jr.fit, []
    with counting_compilations() as compilations:
        for formulas in product(workloads.SURVIVAL_FORMULAS, workloads.REPORTING_FORMULAS):
            start = time.perf_counter()
            fit(jr.Seber(*formulas), data)
            seconds.append(time.perf_counter() - start)
    first, later = seconds[0], sum(seconds[1:])
    print(f"First fit {first:.2f} s; the {len(seconds) - 1} others {later:.2f} s")
    print(f"Ratio {later / first:.2f}; {len(compilations)} compilations")


if __name__ == "__main__":
    main()
