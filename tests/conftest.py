import os

import jax
import pytest


@pytest.fixture(autouse=True, scope="session")
def share_compiled_programs(tmp_path_factory):
    """Compiling takes most of the time, so the workers of one run share what they compile."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        jax.config.update(
            "jax_compilation_cache_dir", str(tmp_path_factory.getbasetemp().parent / "xla")
        )
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
