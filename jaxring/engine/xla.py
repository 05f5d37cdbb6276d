"""Every switch of XLA that is no part of JAX's public interface. Everything works without them.

A switch stays only while some benchmark takes half as long again without it.
"""

from functools import cache
from typing import Any

import jax
from jax import Array

# The versions of JAX on which the mark that asks for one kernel was tested.
_WITH_KERNELS = ((0, 10), (0, 12))


def options(*, older_generator: bool, level: int | None = None) -> dict[str, Any]:
    """The compiler's options, as far as this version of XLA has them.

    Args:
        older_generator: Whether to make code with that. It compiles sooner, its code is a tenth
            slower, and the newer one cannot make one kernel.
        level: That of optimisation, if it is not to be the default.
    """
    # Every core is busy already, so a program gains nothing by spreading out. Nor can one kernel
    # hold a call to either of these libraries.
    wanted: dict[str, Any] = {
        "xla_cpu_multi_thread_eigen": False,
        "xla_cpu_experimental_ynn_fusion_type": "",
    }
    if older_generator:
        wanted["xla_cpu_use_fusion_emitters"] = False
    if level is not None:
        wanted["xla_backend_optimization_level"] = level
    return {name: value for name, value in wanted.items() if _is_known(name, value)}


def has_kernels() -> bool:
    """Whether `in_one_kernel` may be used."""
    return jax.__version_info__[:2] in _WITH_KERNELS


def in_one_kernel(results: Array) -> Array:
    """The results of a jitted call, with a mark that asks for that call to be one kernel."""
    from jax.experimental.xla_metadata import set_xla_metadata  # Other versions may lack it.

    marked: Array = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
    return marked


@cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
