"""Prints the peak memory, in GB, of a process that bootstraps the rich workload."""

import resource
import sys

import jaxring as jr
from benchmarks import workloads

if __name__ == "__main__":
    rich = workloads.rich()
    jr.bootstrap(jr.fit(rich.model, rich.data), int(sys.argv[1]), seed=1)
    unit = 1 if sys.platform == "darwin" else 1024
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9)
