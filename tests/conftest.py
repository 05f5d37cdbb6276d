import gc
import os
from functools import cache

import pytest

# Two workers on two cores leave none for BLAS's own threads, which only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Most tests run each program for far less time than it would take to optimise.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
# Tracing makes millions of objects, and JAX's caches keep them.
gc.set_threshold(100_000, 20, 100)


@pytest.fixture(autouse=True, scope="session")
def share_compiled_programs(tmp_path_factory):
    """Compiling takes most of the time, so the workers of one run share what they compile."""
    import jax

    folder = tmp_path_factory.getbasetemp().parent
    # The command keeps its own there.
    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
    if "PYTEST_XDIST_WORKER" in os.environ:
        settings = {
            "jax_compilation_cache_dir": str(folder / "xla"),
            "jax_persistent_cache_min_compile_time_secs": 0.1,
            "jax_traceback_in_locations_limit": 0,
        }
        for name, value in settings.items():
            jax.config.update(name, value)
            os.environ[name.upper()] = str(value)  # For the processes that tests start.


@cache
def _with_caches_of_their_own():
    from jaxring.engine import programs

    return {
        name: cache(getattr(programs, name).__wrapped__) for name in ("vectorise", "for_chunks")
    }


@pytest.fixture
def optimised(monkeypatch):
    """For a test of many fits: the programs are optimised, as those of users are."""
    from jaxring.engine import batch, programs

    usual = programs._options  # noqa: SLF001
    level = {"xla_backend_optimization_level": 2}
    monkeypatch.setattr(
        programs, "_options", lambda compile_quickly: usual(compile_quickly) | level
    )
    for name, function in _with_caches_of_their_own().items():
        monkeypatch.setattr(batch, name, function)
