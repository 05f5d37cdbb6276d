"""Spreads work over the cores and the devices."""

import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple, TypeVar

import jax
from threadpoolctl import ThreadpoolController

from jaxring.engine.effort import allowance, allowing

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Share(NamedTuple):
    """The threads that one item of work may use, and whether the calls around it were given up."""

    threads: int
    given_up: tuple[threading.Event, ...]


_share: ContextVar[_Share | None] = ContextVar("share", default=None)
_libraries = cache(ThreadpoolController)
_counting, _limit = threading.Lock(), ExitStack()
_holders = 0


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def devices() -> list[Any]:
    """Those to work on: the caller's default device if there is one, and else all."""
    chosen = jax.default_device.value
    if chosen is None:
        return jax.local_devices()
    return jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]


def on_cpu() -> bool:
    """Whether programs run on a CPU."""
    return devices()[0].platform == "cpu"


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, until the last caller leaves. Its idle threads spin on our cores."""
    global _holders
    with _counting:
        if not _holders:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _counting:
            _holders -= 1
            if not _holders:
                _limit.close()


def stop_if_given_up() -> None:
    """End a thread's work, if its caller has failed or been interrupted."""
    share = _share.get()
    if share is not None and any(event.is_set() for event in share.given_up):
        raise CancelledError


def taking_turns(classes: Sequence[Sequence[Item]]) -> list[Item]:
    """The first item of every class, then the second, and so on.

    Each class has programs of its own. In this order the cores compile different ones, and do not
    wait for each other.
    """
    longest = max(map(len, classes), default=0)
    return [items[place] for place in range(longest) for items in classes if place < len(items)]


def in_parallel(
    work: Callable[[Item], Result], items: Sequence[Item]
) -> Generator[Result, None, None]:
    """Do the work on every core and every device, and yield the results in order.

    Only a few items are under way at a time, which bounds memory and lets an interrupt through.
    Work that itself calls this function has its share of the cores, and is given up with the whole.
    """
    usable = devices()
    outer = _share.get() or _Share(max(usable_cores(), len(usable)), ())
    given_up = threading.Event()
    inner = _Share(math.ceil(outer.threads / max(len(items), 1)), (*outer.given_up, given_up))
    work_of_each = allowance().work / max(len(items), 1)

    def on_device(number: int, item: Item) -> Result:
        _share.set(inner)
        stop_if_given_up()
        with jax.default_device(usable[number % len(usable)]), allowing(work_of_each):
            return work(item)

    waiting: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(outer.threads)
    with one_blas_thread():
        try:
            for number, item in enumerate(items):
                waiting.append(pool.submit(on_device, number, item))
                if len(waiting) >= 2 * outer.threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            # A compiled call cannot be broken off, so an interrupt does not wait for its end.
            given_up.set()
            is_interrupted = isinstance(sys.exception(), KeyboardInterrupt)
            pool.shutdown(wait=not is_interrupted, cancel_futures=True)
