"""Computes parts on Dask distributed."""

import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any

import jaxring
from jaxring.errors import InputError, JaxringWarning
from jaxring.inference.results import Result
from jaxring.runs.parts import Part, compute

_SECONDS_TO_CONNECT = 10
_RESUME = "With an output folder, the same command then resumes the run."


def compute_on(client: Any, parts: Sequence[Part]) -> Generator[dict[int, Result], None, None]:
    """Each part's results, as it finishes. Dask gives a lost worker's parts to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "Running on a cluster needs Dask. Install it with: pip install 'jaxring[cluster]'"
        ) from None

    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(distributed, client))
        elif not isinstance(client, distributed.Client):
            raise InputError(
                f"The client is a {type(client).__name__}. Give a Dask Client, or the address of a "
                "scheduler."
            )
        try:
            _check_workers(client)
            futures = [client.submit(_compute, _Sealed(part), pure=False) for part in parts]
            stack.callback(_cancel, client, futures)
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except distributed.KilledWorker:
            raise InputError(
                "Several workers died on one part of the run, perhaps for lack of memory. Start "
                f"them with more. {_RESUME}"
            ) from None
        except (CancelledError, OSError):
            raise InputError(f"The scheduler was lost. Start it again. {_RESUME}") from None


class _Sealed:
    """Dask searches tuples for tasks, and would take a part to pieces."""

    def __init__(self, part: Part) -> None:
        self.part, self.version = part, jaxring.__version__


def _compute(sealed: _Sealed) -> dict[int, Result]:
    if sealed.version != jaxring.__version__:
        raise InputError(
            f"A worker has jaxring {jaxring.__version__}, and this machine has {sealed.version}. "
            "Install the same on all."
        )
    return compute(sealed.part)


def _connect(distributed: Any, address: str) -> Any:
    try:
        # A client with a malformed address fails again, and slowly, when it is collected.
        distributed.comm.resolve_address(address)
        return distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from None


def _check_workers(client: Any) -> None:
    def has_jaxring() -> bool:
        from importlib.util import find_spec

        return find_spec("jaxring") is not None

    found = client.run(has_jaxring)
    if not found:
        message = "The scheduler has no workers yet. The run waits: start some with `dask worker`."
        warnings.warn(message, JaxringWarning, stacklevel=2)
    for worker in (address for address, has in found.items() if not has):
        raise InputError(f"The worker at {worker} has no jaxring. Install it there.")


def _cancel(client: Any, futures: list[Any]) -> None:
    if client.status == "running":
        client.cancel(futures)
