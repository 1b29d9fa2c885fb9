"""Keeping the small answers of slow steps, since a user who tries another method gives the same images again."""

import hashlib
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

import numpy as np

Answer = TypeVar("Answer")


class Recall(Generic[Answer]):
    """The `count` answers that were last asked for. They are its own: copy one before it can be changed."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._answers: dict[Hashable, Answer] = {}
        self._lock = threading.Lock()

    def fetch(self, arrays: Sequence[np.ndarray], choices: Hashable, compute: Callable[[], Answer]) -> Answer:
        """What `compute` gives, which must depend on nothing but the arrays' values and the choices."""
        key = (choices, *map(_identity, arrays))
        with self._lock:
            answer = self._answers.pop(key, None)
        if answer is None:
            answer = compute()
        with self._lock:
            self._answers[key] = answer
            if len(self._answers) > self._count:
                del self._answers[next(iter(self._answers))]
        return answer


def _identity(array: np.ndarray) -> Hashable:
    return array.shape, array.dtype, hashlib.sha256(np.ascontiguousarray(array).data).digest()
