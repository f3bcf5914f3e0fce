"""Reads a calibration, and checks its numbers before compiled code can meet them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mfsim import defaults, registry
from mfsim.config.fits import Fits
from mfsim.config.migration import fits_in
from mfsim.errors import MfsimError
from mfsim.files import read_json

_REQUIRED = ("data", "parameters", "errors", "observed", "predicted")


def read_calibration(source: object) -> tuple[dict[str, Any], Fits]:
    """The contents of calibration.json, from its path or from memory, and the fits in it."""
    if isinstance(source, Mapping) and "parameters" in source:
        return dict(source), checked_fits(source, "The calibration")
    path = _file_of(source)
    contents = read_json(path, _REQUIRED)
    return contents, checked_fits(contents, str(path))


def checked_fits(contents: Mapping[str, Any], label: str) -> Fits:
    """A plugin's fit is checked only when it is chosen, so that a calibration opens whatever is installed."""
    try:
        fits = fits_in(contents)
        for name, fit in fits.families.items():
            if name in defaults.CALIBRATED_FAMILIES:
                family = registry.find(registry.FAMILIES, name).cls()
                if hasattr(family, "check"):
                    family.check(fit.fitted, fits.session)
    except MfsimError as error:
        raise MfsimError(f"{label} is damaged: {error} Restore the file, or calibrate again.") from None
    return fits


def _file_of(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise MfsimError(f"calibration must be a Calibration or the folder of a saved one, not {path!r}.")
    path = Path(path).expanduser()
    file = path if path.is_file() else path / "calibration.json"
    if not file.is_file():
        raise MfsimError(f"{path} holds no calibration.json. Give a folder that `mfsim calibrate` wrote.")
    return file
