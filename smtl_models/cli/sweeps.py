"""What the commands that make many runs share: lists of values, and a Dask cluster to run them on."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from smtl_models.core.errors import InputError, SolverError

CONNECT_SECONDS = 10


def numbers(name: str, texts: list[str] | None) -> list[float] | None:
    try:
        return [float(part) for text in texts for part in text.split(",")] if texts else None
    except ValueError as error:
        raise InputError(f"{name} must be numbers with commas between them, got {','.join(texts or [])!r}.") from error


@contextmanager
def cluster(address: str) -> Iterator[None]:
    """Make the Dask cluster at ``address`` joblib's backend."""
    import joblib

    try:
        from distributed import Client
    except ImportError as error:
        raise SolverError('--scheduler needs Dask: pip install "smtl-models[dask]".') from error
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # or a lost scheduler prints a traceback
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except ValueError as error:
        raise InputError(f"{address!r} is not a Dask scheduler's address, such as tcp://HOST:8786: {error}") from error
    except OSError as error:
        raise SolverError(f"No Dask scheduler answers at {address}: {error}") from error
    with client, joblib.parallel_config(backend="dask"):
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError as error:
            raise SolverError(f"The Dask cluster at {address} has no workers.") from error
        yield
