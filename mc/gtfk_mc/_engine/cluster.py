"""A plan's jobs on a Dask cluster.

A worker builds a batch's tables, and any other that runs its paths fetches them once. Nothing is
scattered, so the scheduler can compute again whatever a lost worker held.
"""

import contextlib
import itertools
import pickle
import pkgutil
import sysconfig
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import gtfk
from gtfk import InputError
from gtfk_mc._basics.warnings import warn
from gtfk_mc._engine.local import Advance
from gtfk_mc._engine.plan import Job, Plan
from gtfk_mc._engine.settings import Settings
from gtfk_mc._model.cross_asset import CrossAssetModel

_CONNECT_SECONDS, _PIECES_A_THREAD = 3, 4
_VERSION = "gtfk:__version__"
_Piece = tuple[list[Any], Any]


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('a cluster needs Dask: run pip install "dask[distributed]"') from None
    return distributed


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The caller's own client or None, or one that lasts for the block if it gave an address."""
    if client is None:
        yield None
        return
    distributed = _distributed()
    if isinstance(client, distributed.Client):
        if client.status != "running":
            raise InputError(f"the client is {client.status}: give one that is connected")
        yield client
        return
    if not isinstance(client, str) or not client.strip():
        raise InputError(f"client must be a distributed.Client or an address, not {client!r}")
    try:
        fresh = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise ConnectionError(
            f"no Dask scheduler answers at {client}: start one with `dask scheduler`, and give "
            "its address as tcp://HOST:PORT"
        ) from None
    with fresh:
        yield fresh


def run_on_cluster(
    kind: Any, plan: Plan, settings: Settings, advance: Advance, client: Any
) -> Iterator[list[Any]]:
    checked = set[str]()
    _check_scheduler(client)
    if not _checked_threads(client, checked):
        warn("the cluster has no workers yet: waiting for one")
        client.wait_for_workers(1)
    tasks, models, waiting = kind.tasks(settings), {}, deque[Any]()

    def submit(function: Any, *arguments: Any, **options: Any) -> Any:
        return client.submit(function, *arguments, pure=False, **options)

    def oldest() -> list[Any]:
        outcomes: list[Any] = waiting.popleft().result()
        advance(len(outcomes))
        return outcomes

    try:
        for job in plan.jobs:
            threads = max(_checked_threads(client, checked), 1)
            if job.model not in models:
                models[job.model] = submit(_unpack, _pack(job.model))
            terms = submit(bytes, _pack((job.numbers, job.sets, job.variants, plan.days, settings)))
            tables = submit(_build_tables, kind, models[job.model], terms)
            count = min(-(-_PIECES_A_THREAD * threads // len(plan.jobs)), len(tasks))
            cuts = itertools.pairwise(len(tasks) * k // count for k in range(count + 1))
            pieces = [submit(_play_paths, tables, _pack(tasks[first:stop])) for first, stop in cuts]
            waiting.append(submit(_merge_sums, kind, models[job.model], terms, tables, *pieces))
            if not job.keeps_lattices:
                del models[job.model]
            # This bounds what the scheduler and the workers hold.
            if len(waiting) > 3 * threads:
                yield oldest()
        while waiting:
            yield oldest()
    except (CancelledError, _distributed().KilledWorker) as error:
        raise ConnectionError(f"the cluster lost the run ({error}): check its logs") from None
    except Exception:
        # A worker that joined during the run may be the cause.
        _checked_threads(client, checked)
        raise
    finally:
        for future in waiting:
            future.release()


def _check_scheduler(client: Any) -> None:
    """It runs no task, but it unpacks each, and so imports their functions."""
    try:
        client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
    except ImportError as error:
        raise InputError(
            f"the scheduler at {client.scheduler.address} needs gtfk-xva {gtfk.__version__} too "
            f"({error}): install it there, and start it again"
        ) from None
    except ValueError:
        pass  # Its administrator has blocked such calls.


def _checked_threads(client: Any, checked: set[str]) -> int:
    """The workers' threads. Workers that are not yet in `checked` must match this process.

    Only the standard library's functions are called there. They travel by name, whereas ours would
    travel as bytecode, which crashes another version of Python.
    """
    threads = client.nthreads()

    def ask(function: Any, *arguments: str) -> Any:
        new = list(threads.keys() - checked)
        answers = client.run(function, *arguments, workers=new, on_error="return") if new else {}
        # One that has just left is the scheduler's business.
        return [each for each in answers.items() if not isinstance(each[1], OSError)]

    ours = sysconfig.get_python_version()
    for address, found in ask(sysconfig.get_python_version):
        if found != ours:
            raise InputError(
                f"the worker at {address} runs Python {found}, but this is Python {ours}: "
                "use the same on every machine"
            )
    for address, found in ask(pkgutil.resolve_name, _VERSION):
        if found != gtfk.__version__:
            raise InputError(
                f"the worker at {address} needs gtfk-xva {gtfk.__version__}, but has "
                f"{found if isinstance(found, str) else f'none ({found})'}: install it there"
            )
    checked.update(threads)
    return int(sum(threads.values()))


def _pack(value: object) -> bytes:
    """Bytes show Dask their size, and unpack into arrays that kernels may write."""
    import cloudpickle

    return bytes(cloudpickle.dumps(value, protocol=4))


def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)


def _start(kind: Any, model: CrossAssetModel, terms: bytes) -> Any:
    numbers, sets, variants, days, settings = _unpack(terms)
    return kind(Job(model, numbers, sets, variants=variants), days, settings)


def _build_tables(kind: Any, model: CrossAssetModel, terms: bytes) -> bytes:
    return _pack(_start(kind, model, terms).tables)


def _play_paths(tables: bytes, tasks: bytes) -> _Piece:
    player = _unpack(tables).player()
    return [player.play(blocks) for blocks in _unpack(tasks)], player.counts


def _merge_sums(
    kind: Any, model: CrossAssetModel, terms: bytes, tables: bytes, *pieces: _Piece
) -> Any:
    work = kind.restored(lambda: _unpack(tables), lambda: _start(kind, model, terms))
    parts, counts = zip(*pieces, strict=True)
    return work.finish(itertools.chain(*parts), counts)
