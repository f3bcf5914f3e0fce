"""Asks each family to fit a part of the data. A family that fails gets a reason, and costs the others nothing."""

import dataclasses
import json
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mfsim.calibration.observed.data import Data, Masks
from mfsim.calibration.observed.observed import Observed
from mfsim.calibration.totals import measured_totals
from mfsim.config.assembly import Assembled
from mfsim.config.families import asked, blaming, check_fit
from mfsim.config.fits import Fit, Fits
from mfsim.config.keys import BookLimits
from mfsim.config.session import Session, check_session
from mfsim.errors import MfsimError, MfsimWarning
from mfsim.interrupts import Stop
from mfsim.threads import release_memory

INTERRUPTED = "Interrupted."
_OF_A_HYPOTHESIS = ("hypothesis", "holds", "evidence")
Families = Mapping[str, Assembled]


def fit_families(
    families: Families, data: Data, chosen: Masks | None, stop: Stop, begin: Callable[[str], object]
) -> Fits:
    """Without `chosen`, the families are fitted to everything. `begin` is told each family's name."""
    observed = Observed(data, chosen)
    fits = Fits(observed.sample.tick, _usable(observed.session), book=BookLimits(min_orders=data.min_orders))
    for name, family in families.items():
        begin(name)
        try:
            with stop.at_once():
                fits = fits.with_fit(name, _fit(family, observed, fits))
        except KeyboardInterrupt:
            stop.set()
            fits = fits.with_reason(name, INTERRUPTED)
        except MfsimError as error:
            fits = fits.with_reason(name, reason_of(error, family))
        release_memory()
    return fits


def simulation_keys(family: Assembled, fits: Fits) -> dict[str, Any]:
    return {"calibration": fits, "family": family.component.instance}


def reason_of(error: MfsimError, family: Assembled) -> str:
    """The message without the family's name, which stands beside it wherever it is shown."""
    return str(error).removeprefix(f"{family.component.label} failed: ")


def _usable(session: Session) -> Session | None:
    try:
        check_session(session, "session")
    except MfsimError:
        return None
    return session


def _fit(family: Assembled, observed: Observed, others: Fits) -> Fit:
    name = family.config["name"]

    def keys_of(fitted: object) -> dict[str, Any]:
        return simulation_keys(family, others.with_fit(name, _checked(family, fitted, others.session)))

    observed._keys_of = keys_of  # the families share the tables that it has made
    with blaming(family, "fit"):
        fitted = family.component.instance.fit(observed)
    fit = _checked(family, fitted, others.session)
    if fit.has_clock and observed.is_whole:
        totals = measured_totals(simulation_keys(family, others.with_fit(name, fit)))
        return dataclasses.replace(fit, totals=totals)
    return fit


def _checked(family: Assembled, fitted: object, session: Session | None) -> Fit:
    """The fit as it will be after saving and loading."""
    try:
        fitted = json.loads(json.dumps(fitted, allow_nan=False, default=_number))
    except (TypeError, ValueError, RecursionError) as error:
        raise MfsimError(f"fit() must return plain JSON: dicts, lists, text and finite numbers. {error}.") from None
    keys = {key: value for key, value in family.config.items() if key != "name"}
    fit = Fit(fitted, family.source["package"], family.source["version"], keys)
    has_clock = asked(family, fit).has_clock
    if has_clock and session is None:
        raise MfsimError("The data gives no session to run in, since its first book cannot open one.")
    check_fit(family, fitted, session)
    return dataclasses.replace(fit, has_clock=has_clock)


def _number(value: object) -> object:
    if isinstance(value, np.number | np.bool_):
        return value.item()
    hint = ", so call its tolist()" if isinstance(value, np.ndarray) else ""
    raise TypeError(f"It holds a value of the type {type(value).__name__}{hint}")


def diagnoses(families: Families, fits: Fits, observed: Observed) -> dict[str, Any]:
    """The `figures`, `curves` and `hypotheses` of the families that have a method `diagnose`."""
    found: dict[str, Any] = {"figures": {}, "curves": {}, "hypotheses": []}
    for name, fit in fits.families.items():
        family = families[name].component.instance
        if not hasattr(family, "diagnose"):
            continue
        try:
            with blaming(families[name], "diagnose"):
                own = family.diagnose(observed, fit.fitted)
                rows = [{key: row[key] for key in _OF_A_HYPOTHESIS} for row in own.get("hypotheses", ())]
                found["figures"] |= own.get("figures", {})
                found["curves"] |= own.get("curves", {})
                found["hypotheses"] += rows
        except MfsimError as error:
            warnings.warn(f"{error} Its fit is kept.", MfsimWarning, stacklevel=1)
    return found
