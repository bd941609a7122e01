"""Data that goes to a cluster once: each subproblem, and apart from it the arrays and caches that several share.

It travels as the argument of a task, which the scheduler keeps, so that unlike scattered data it outlives the workers.
Each worker then opens it in a task of its own, and keeps the object with whatever that comes to cache. Dask would
drop a mere copy as soon as no task needed it.
"""

from __future__ import annotations

import io
import pickle
import warnings
import weakref
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np

from smtl_models.solvers.branch_and_price.subproblem.gram_cache import GramCache

LARGE = 16_000  # bytes: below this, a task of its own costs more than sending an array again


class BroadcastCache:
    """The objects that are on the cluster. Each is dropped there when it is dropped here."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._sent: dict[int, _Broadcast] = {}

    def future_on(self, item: Any, worker: str) -> Any:
        """Dask's future of the object on that worker."""
        return self._opened(self._sent_once(item, worker), worker)

    def clear(self) -> None:
        self._sent.clear()

    def _sent_once(self, item: Any, worker: str) -> _Broadcast:
        key, sent = id(item), self._sent
        if key not in sent:
            packer = _Packer(item)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                content = self._submit("data", worker, bytes, packer.content, allow_other_workers=True)
            parts = [self._sent_once(part, worker) for part in packer.parts]
            sent[key] = _Broadcast(content, parts, weakref.ref(item, lambda _: sent.pop(key, None)))
        return sent[key]

    def _opened(self, broadcast: _Broadcast, worker: str) -> Any:
        if worker not in broadcast.opened:
            parts = [self._opened(part, worker) for part in broadcast.parts]
            broadcast.opened[worker] = self._submit("open", worker, _unpacked, broadcast.content, parts)
        return broadcast.opened[worker]

    def _submit(self, name: str, worker: str, *call: Any, **options: Any) -> Any:
        return self._client.submit(*call, key=f"smtl-{name}-{uuid4().hex}", workers=[worker], **options)


class _Broadcast:
    def __init__(self, content: Any, parts: list[_Broadcast], watch: weakref.ref[Any]) -> None:
        self.content, self.parts, self.watch = content, parts, watch
        self.opened: dict[str, Any] = {}  # by worker


class _Packer(cloudpickle.Pickler):
    """A pickle that leaves out the shared parts, and lists them."""

    def __init__(self, item: Any) -> None:
        super().__init__(file := io.BytesIO())
        self._item = item
        self.parts: list[Any] = []
        self.dump(item)
        self.content = file.getvalue()

    def persistent_id(self, part: Any) -> int | None:
        if type(part) is np.ndarray:  # a subproblem knows its GramCache by their having the very same A, however small
            shared = part.nbytes >= LARGE or part is getattr(self._item, "A", None)
        else:
            shared = isinstance(part, GramCache)
        if not shared or part is self._item:
            return None
        self.parts.append(part)
        return len(self.parts) - 1


def _unpacked(content: bytes, parts: list[Any]) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, position: int) -> Any:
            return parts[position]

    return Unpacker(io.BytesIO(content)).load()
