"""Where jobs run: on this machine's cores, or on a Dask cluster."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

import loky

from cosim.errors import InputError, RunError
from cosim.studies.batch.jobs import Job, Outcome, Packer, compute_baselines, failure, run_job

MAX_WORKERS = 1024
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE_SECONDS = 10  # so that a killed study leaves no worker behind
_DIED = "The process that ran this case died. If memory ran out, use fewer workers or a shorter period."


def check_workers(workers: int | None) -> None:
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers is {workers}. Give a number from 1 to {MAX_WORKERS}.")


def run_locally(jobs: Sequence[Job], packer: Packer, workers: int | None) -> Iterator[tuple[Job, Outcome]]:
    """In the order of finishing. Each worker has a pool to itself, so that a crash takes one case with it."""

    def new_pool() -> Any:
        return loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=_ONE_THREAD)

    # One job of each baseline goes first, so that workers do not wait for the same one.
    firsts = {id(job) for job in {job.baseline_key: job for job in reversed(jobs)}.values()}
    waiting = sorted(jobs, key=lambda job: id(job) not in firsts)[::-1]
    idle = [new_pool() for _ in range(min(workers or loky.cpu_count(), len(jobs)))]
    running: dict[Future[Outcome], tuple[Job, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                job, pool = waiting.pop(), idle.pop()
                running[pool.submit(run_job, job, packer.contents_for(job))] = job, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                error = future.exception()
                if isinstance(error, BrokenExecutor):
                    error, pool = RunError(_DIED), new_pool()
                idle.append(pool)
                yield job, failure(error) if error else future.result()
    finally:
        for pool in idle:
            pool.shutdown(wait=False)
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)


def run_on_cluster(jobs: Sequence[Job], packer: Packer, scheduler: str) -> Iterator[tuple[Job, Outcome]]:
    """Files and baselines travel as tasks, so that Dask restores them when a worker dies."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "der-cosim[dask]"') from None
    try:
        client = distributed.Client(scheduler, timeout="15s", set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers ({error}). Check the address.") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            logging.getLogger(__name__).warning("The scheduler has no workers yet; waiting for one.")
        contents = {name: client.submit(dict, files, pure=False) for name, files in packer.contents.items()}
        baselines: dict[str, Any] = {}
        futures = {}
        for job in jobs:
            needed = {file.content: contents[file.content] for file in job.files}
            if job.engine and job.baseline_key not in baselines:
                baselines[job.baseline_key] = client.submit(compute_baselines, job, needed, pure=False)
            futures[client.submit(run_job, job, needed, baselines.get(job.baseline_key), pure=False)] = job
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(RunError(f"The cluster could not run this case: {error}"))
            yield futures[future], outcome
