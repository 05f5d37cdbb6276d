import gc
import os
import shutil
from importlib.metadata import version

import pytest

# Two workers on two cores leave none for BLAS's own threads, which only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Most programs of the tests run once. Those that climb choose their own optimisation.
_QUICKLY = "--xla_backend_optimization_level=0"
if version("jaxlib").startswith("0.10."):
    _QUICKLY += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _QUICKLY)
# Tracing makes millions of objects, and JAX's caches keep them.
gc.set_threshold(100_000, 20, 100)


def pytest_sessionfinish():
    """pytest ends with rounds of garbage collection, which would go through all of those."""
    gc.freeze()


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


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["--headless", "--disable-background-networking", "--disable-dev-shm-usage"]
    # Chromium's sandbox refuses to start as root.
    for flag in flags + ["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver
