"""What the engine needs from components, and the checks on what they give it."""

import inspect
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfsim.engine.native import NativeMethod
from mfsim.engine.state import AGE_BOUND, RECENT
from mfsim.engine.thinning import CERTAIN
from mfsim.errors import MfsimError, MfsimWarning, one_line

ARGUMENTS: dict[str, dict[str, type]] = {
    "place": {"draw": float, "spread": float, "tick": float, "trend": float},
    "probability": {"y": float, "n_imb": float, "n_tot": int, "age": int, "distance": int},
    "bound": {"n_imb": float, "n_tot": int},
}


@dataclass(frozen=True)
class Component:
    """The object behind one group's option, and how to name it in a message."""

    instance: Any
    label: str

    def fault(self, problem: str | BaseException) -> MfsimError:
        if isinstance(problem, BaseException):
            problem = str(problem) if isinstance(problem, MfsimError) else f"it raised {one_line(problem)}"
        return MfsimError(f"{self.label} failed: {problem}")

    def native(self, name: str) -> NativeMethod:
        wanted, given = list(ARGUMENTS[name]), list(inspect.signature(getattr(self.instance, name)).parameters)
        # Arguments go by position, so the contract's own names in another order would be a silent mistake.
        if any(one in wanted and one != other for one, other in zip(given, wanted, strict=False)):
            raise self.fault(f"{name}() must take its arguments in the order {', '.join(wanted)}.")
        method = NativeMethod(getattr(self.instance, name), tuple(ARGUMENTS[name].values()))
        if method.failure:
            message = f"{self.label}: numba cannot compile {name}(), so it runs in Python, more slowly."
            warnings.warn(message, MfsimWarning, stacklevel=2)
        return method

    def explain(self, name: str, method: NativeMethod, fault: np.ndarray) -> BaseException:
        """Why the step refused an answer. Asking again in Python brings out the exception behind a NaN."""
        if isinstance(method.raised, KeyboardInterrupt):
            return method.raised
        answer, bound = fault[:2]
        arguments = {key: kind(value) for (key, kind), value in zip(ARGUMENTS[name].items(), fault[2:], strict=False)}
        asked = f"{name}({', '.join(f'{key}={value:.6g}' for key, value in arguments.items())})"
        try:
            with np.errstate(all="ignore"):
                getattr(self.instance, name)(*arguments.values())
        except Exception as error:
            return self.fault(f"{asked} raised {one_line(error)}")
        if answer > bound:
            return self.fault(f"{asked} gave {answer:.6g}, above its bound of {bound:.6g}. Raise the bound.")
        return self.fault(f"{asked} gave {answer:.6g}. It must be a number{'' if name == 'place' else ', 0 or more'}.")

    def age_bounds(self) -> np.ndarray:
        """The rule's bound for each age and all older ones. It is 1 for a rule that states none."""
        bounds = np.ones(1)
        if hasattr(self.instance, "age_bound"):
            try:
                bounds = np.broadcast_to(self.instance.age_bound(np.arange(RECENT)), RECENT).astype(float)
            except Exception as error:
                raise self.fault(error) from error
            if not (np.all(bounds >= 0) and np.all(np.diff(bounds) <= 0)):
                raise self.fault("age_bound() must be 0 or more, and must never rise with age.")
        table = np.empty(len(bounds), AGE_BOUND)
        table["bound"] = np.minimum(bounds, 1)
        with np.errstate(divide="ignore"):
            table["hazard"] = np.minimum(np.abs(np.log1p(-table["bound"])), CERTAIN)
            table["inverse"] = 1 / table["hazard"]
        return table


def group_seed(seed: int, group: str) -> np.random.SeedSequence:
    """Each group has a stream of its own, so that swapping one component leaves the others' draws alone."""
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(group.encode()),))


class Feed:
    """A component's draws. It yields them in chunks of its own choosing, so batching cannot affect them."""

    def __init__(self, part: Component, group: str, seed: int, length: int | None, skip: int = 0) -> None:
        self._part, self._group = part, group
        self._chunks = self._checked(np.random.Generator(np.random.SFC64(group_seed(seed, group))), length)
        self._ready = np.empty(0)
        while skip:
            count = min(skip, len(self.peek()))
            self.drop(count)
            skip -= count

    def peek(self) -> np.ndarray:
        """The draws at hand: at least one."""
        if not len(self._ready):
            self._ready = next(self._chunks)
        return self._ready

    def drop(self, count: int) -> None:
        self._ready = self._ready[count:]

    def _checked(self, rng: np.random.Generator, length: int | None) -> Iterator[np.ndarray]:
        try:
            for chunk in self._part.instance.draws(rng, length):
                yield self._check(np.asarray(chunk))
        except Exception as error:
            raise self._part.fault(error) from error
        raise self._part.fault("draws() ended before the run did. Yield in an endless loop.")

    def _check(self, chunk: np.ndarray) -> np.ndarray:
        if chunk.ndim != 1 or not len(chunk) or chunk.dtype.kind not in "iuf":
            raise MfsimError("draws() must yield one-dimensional arrays of numbers, none empty. Use yield, not return.")
        if self._group == "sign":
            if not (np.abs(chunk) == 1).all():
                raise MfsimError("draws() gave a sign other than +1 or -1.")
            return np.require(chunk, np.int8, ["C", "W"])
        if np.isnan(chunk.min()):
            raise MfsimError("draws() gave NaN.")
        return np.require(chunk, np.float64, ["C", "W", "A"])
