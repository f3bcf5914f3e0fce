"""The keys of `calibrate`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from mfsim import defaults
from mfsim.config.assembly import Assembled
from mfsim.config.dotted import nested
from mfsim.config.families import build_family
from mfsim.config.keys import Sampling
from mfsim.config.resolution import resolve
from mfsim.data.options import Options
from mfsim.errors import MfsimError
from mfsim.parameters import build


@dataclass
class Request(Sampling):
    data: Options = field(default_factory=Options)
    families: object = None
    scorecard: bool = True

    def __post_init__(self) -> None:
        self.length()
        resolve(self.sampling())
        self.built = _built(defaults.CALIBRATED_FAMILIES if self.families is None else self.families)

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "Request":
        """From nested or dotted keys."""
        return build(cls, nested(keys))

    def resolved(self) -> dict[str, Any]:
        """Every key, as plain data."""
        return self.sampling() | {"data": asdict(self.data), "families": list(self.built), "scorecard": self.scorecard}


def _built(families: object) -> dict[str, Assembled]:
    """Each family is a name, a class, an object, or a mapping of `name` and keys."""
    built: dict[str, Assembled] = {}
    for choice in families if isinstance(families, list | tuple) else [families]:
        if isinstance(choice, Mapping) and "name" not in choice:
            raise MfsimError(f"A family with keys needs its name too, as in {{name: NAME, ...}}, not {dict(choice)}.")
        family = build_family(choice if isinstance(choice, Mapping) else {"name": choice})
        name = family.config["name"]
        if name in built:
            raise MfsimError(f"families names {name} twice. To fit it in two ways, calibrate twice.")
        built[name] = family
    if not built:
        raise MfsimError("families is empty. Name at least one, from python -m mfsim plugins.")
    return built
