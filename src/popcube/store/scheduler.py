"""Where Dask computes: threads, a local cluster of processes, or a cluster that is running."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

from popcube.errors import InputError, install_extra

_LOCAL = re.compile(r"(threads|local)(?::([1-9]\d{0,3}))?")
_ADDRESS = re.compile(
    r"((tcp|tls|ws|wss)://)?(?!threads:|local:)(\[[\da-fA-F:]+\]|[\w.-]+):\d{1,5}"
)
_WORKER_SETTINGS = {
    # Dask's own setting makes every array take fresh pages from the system, at twice the time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def scheduler(spec: str | None) -> Iterator[None]:
    """Compute on ``threads``, ``threads:N``, ``local``, ``local:N`` or a scheduler's address.

    None changes nothing: Dask uses the caller's own client if there is one, and else threads.
    """
    if spec is None:
        yield
        return
    import dask
    from dask.system import CPU_COUNT

    local = _LOCAL.fullmatch(spec)
    if not local and not _ADDRESS.fullmatch(spec):
        raise InputError(
            f"{spec!r} is not a scheduler",
            fix="Give threads, threads:N, local, local:N or an address such as tcp://HOST:8786",
        )
    workers = int(local[2] or CPU_COUNT) if local else 0
    if local and local[1] == "threads":
        with dask.config.set(scheduler="threads", num_workers=workers):
            yield
        return
    distributed = _distributed()
    with ExitStack() as stack:
        where = stack.enter_context(_local_cluster(distributed, workers)) if local else spec
        client = stack.enter_context(_connect(distributed, where))
        for worker in client.nthreads() if local else ():  # while this process reads the labels
            distributed.fire_and_forget(client.submit(_warm_up, workers=[worker], pure=False))
        # By name: Dask pickles its config to restart a dead worker, and a client does not pickle.
        stack.enter_context(dask.config.set(scheduler="dask.distributed"))
        stack.enter_context(quiet_about_large_graphs())
        try:
            yield
        except distributed.KilledWorker as error:
            raise InputError(
                "one task ended every worker that took it; any previous output is unchanged",
                place=f"scheduler {spec}",
                fix="Give each worker more memory, or use fewer workers",
            ) from error
        if local:  # a heartbeat that the closing cuts off would print a traceback after a success
            client.run(logging.disable, logging.ERROR, on_error="ignore")


@contextmanager
def quiet_about_large_graphs() -> Iterator[None]:
    """A graph carries each task's rows of labels and controls, once; that is by design."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _warm_up() -> None:
    for module in ("dask.array", "numba", "popcube.store.reader"):
        import_module(module)


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a cluster needs dask.distributed",
            fix=f"Use the scheduler `threads`, or add the extra. {install_extra('distributed')}",
        ) from None
    return distributed


def _local_cluster(distributed: Any, workers: int) -> Any:
    import dask

    with dask.config.set(_WORKER_SETTINGS):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Without a dashboard the scheduler still serves HTTP, by default on port 8787.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        )


def _connect(distributed: Any, where: Any) -> Any:
    try:
        return distributed.Client(where)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers ({error})",
            place=f"scheduler {where}",
            fix="Check the address, or start one with `dask scheduler`",
        ) from None
