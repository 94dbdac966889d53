"""Calling one function on many tasks, in local processes or on a Dask cluster.

Both yield each task's number with its result as they finish, and None as the result of a task that
kills every process that takes it. This module imports nothing heavy, so that a new process can
limit NumPy's threads before NumPy loads.
"""

import itertools
import logging
import multiprocessing
import os
import pickle
import queue
import re
import signal
import threading
import zlib
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from steadyloop._base.errors import InputError
from steadyloop._base.files import import_extra

Results = Generator[tuple[int, Any], None, None]

_ATTEMPTS = 2  # A process may be killed from outside once. Twice on one task, it is the task.
_CONNECT_SECONDS = 10
_QUIET_SECONDS = 2  # After so long without a result, ask whether the cluster has any worker.
_QUEUED_ON_CLUSTER = 2000  # Enough for any cluster's cores, and light on its scheduler.


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(function: Callable[[Any], Any], tasks: Mapping[int, Any], workers: int) -> Results:
    """Each worker is a pool of its own, so a crash names its task and spares the others."""
    context = multiprocessing.get_context("spawn")
    lifeline, holder = context.Pipe(duplex=False)
    waiting = deque((number, 1) for number in tasks)
    running: dict[futures.Future[Any], tuple[futures.Executor, int, int]] = {}
    # Leaving the block closes the lifeline first, which ends the workers that are still busy.
    with ExitStack() as pools, holder:

        def new_pool() -> futures.Executor:
            pool = futures.ProcessPoolExecutor(1, context, _start_worker, (lifeline,))
            return pools.enter_context(pool)

        idle = [new_pool() for _ in range(min(workers, len(tasks)))]
        while waiting or running:
            while waiting and idle:
                pool, (number, attempt) = idle.pop(), waiting.popleft()
                try:
                    future = _submit(pool, function, tasks[number])
                except BrokenProcessPool:
                    pool = new_pool()
                    future = _submit(pool, function, tasks[number])
                running[future] = pool, number, attempt
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                pool, number, attempt = running.pop(future)
                idle.append(pool)
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield number, future.result()
                elif attempt < _ATTEMPTS:
                    waiting.appendleft((number, attempt + 1))
                else:
                    yield number, None


def _submit(
    pool: futures.Executor, function: Callable[[Any], Any], task: Any
) -> futures.Future[Any]:
    """A process that this starts inherits the mask, so Ctrl-C cannot catch it half started."""
    if not hasattr(signal, "pthread_sigmask"):
        return pool.submit(function, task)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        return pool.submit(function, task)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_worker(lifeline: Any) -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def run_on_cluster(
    function: Callable[[Any], Any],
    tasks: Mapping[int, Any],
    address: str,
    notify: Callable[[str], None],
) -> Results:
    """Dask itself gives the task of a lost worker to another. `notify` is told if there is none."""
    distributed = import_extra("distributed", extra="dask", purpose="--scheduler")
    if not re.fullmatch(r"((tcp|tls)://)?[^\s/]+:\d+", address):
        raise InputError(f"--scheduler is {address!r}. Write it as tcp://HOST:PORT.")
    # The client logs a traceback for each failure that is reported below in a sentence.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or omit --scheduler."
        ) from error
    release, guarded = _for_one_release()
    numbers, waiting, finished = {}, iter(tasks), queue.SimpleQueue[Any]()

    def submit(count: int) -> None:
        for number in itertools.islice(waiting, count):
            call = pickle.dumps((function, tasks[number]))
            future = client.submit(guarded, release, call, pure=False)
            numbers[future.key] = number
            future.add_done_callback(finished.put)

    with client:
        try:
            submit(_QUEUED_ON_CLUSTER)
            while numbers:
                future = _next_finished(client, finished, notify)
                try:
                    theirs, result = future.result()
                except distributed.KilledWorker:
                    theirs, result = release, None
                if theirs != release:
                    raise InputError(
                        f"A worker at {address} has steadyloop {theirs}, and this is {release}. "
                        "Install the same on every worker, then repeat the command to resume."
                    )
                yield numbers.pop(future.key), result
                submit(1)
        except (futures.CancelledError, OSError, ImportError, RuntimeError) as error:
            raise InputError(
                f"The cluster at {address} failed ({error}). Check that it is up and that its "
                "workers have this steadyloop, then repeat the command to resume."
            ) from error


def _for_one_release() -> tuple[str, Callable[[str, bytes], tuple[str, Any]]]:
    """This release, and a function that makes a pickled call only under the release it is given.

    A local function travels as code, so it runs as written here whatever the worker has.
    """

    def installed() -> str:
        # Installs from a repository share a version number, so their sources are compared too.
        package = import_module("steadyloop")
        sources = (path.read_text("utf-8") for path in Path(package.__path__[0]).rglob("*.py"))
        checksum = sum(zlib.crc32(source.encode()) for source in sources) % 2**32
        return f"{package.__version__} (sources {checksum:08x})"

    def guarded(release: str, call: bytes) -> tuple[str, Any]:
        if (own := installed()) != release:
            return own, None
        function, task = pickle.loads(call)
        return release, function(task)

    return installed(), guarded


def _next_finished(
    client: Any, finished: queue.SimpleQueue[Any], notify: Callable[[str], None]
) -> Any:
    told = False
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=_QUIET_SECONDS)
        if not told and not client.nthreads():
            told = True
            notify(
                "The cluster has no workers. Waiting for one: start it with "
                f"'dask worker {client.scheduler.address}', or press Ctrl-C."
            )
