"""python -m tools.presets FOLDER: rebuilds the fitted presets from the sample files under FOLDER."""

import argparse
import dataclasses
import threading
from pathlib import Path

import numpy as np
import yaml

from mfsim.calibration.observed.day import days_of
from mfsim.calibration.request import Request
from mfsim.calibration.scorecard.card import Card
from mfsim.calibration.study import calibrated, read
from mfsim.calibration.totals import measured_totals
from mfsim.codes import price_of
from mfsim.config import migration, stocks
from mfsim.config.fits import Fits
from mfsim.config.resolution import resolve
from mfsim.engine.kernel.buffers import resting_slots
from mfsim.engine.view.record import OPENING_AGE
from mfsim.families.reactive.fitting.quantiles import slice_means
from mfsim.files import plain, write_json, write_text
from mfsim.run.impact_scales import run_orders, started
from mfsim.version import FORMAT

FAMILY = "reactive"
# The file, the symbol and the credit.
SOURCES = {
    "aapl_2012": (
        "AAPL_2012-06-21_*_message_50.csv*",
        None,
        "AAPL on NASDAQ, 9:30 to 10:30 on 2012-06-21, from LOBSTER",
    ),
    "msft_2012": (
        "MSFT_hour/MSFT_*_message_50.csv*",
        None,
        "MSFT on NASDAQ, 9:30 to 10:30 on 2012-06-21, from LOBSTER",
    ),
    "es_2023": ("esh4-glbx-mdp3-20231225.mbo.dbn*", None, "ESH4 on CME, its first hour on 2023-12-25, from Databento"),
    "sse600536_2023": ("SHorders.csv*", "600536", "600536 in Shanghai on 2023-07-11, from DolphinDB's tutorials"),
}
SETTLING = 500  # orders


def drawn_book(real: dict[str, list[int]]) -> dict[str, list[int]]:
    """Two alike sides around a round price, with about the real count and sizes in each octave of distance."""
    side, price, size = (np.array(real[name]) for name in ("side", "price", "size"))
    bid = price[side == 0].max()
    ask = price[side == 1].min()
    rng = np.random.default_rng(0)
    centre = int(float(f"{(bid + ask) / 2:.3g}"))
    octaves = np.frexp(np.minimum(np.where(side, price - ask, bid - price), centre // 5))[1]
    book: dict[str, list[int]] = {"side": [], "price": [], "size": []}
    for octave in np.unique(octaves).tolist():
        count = max(int(np.sum(octaves == octave)) // 2, 1)
        sizes = rng.choice(np.rint(slice_means(size[octaves == octave], 16)).astype(int), count).tolist()
        distances = rng.integers(2**octave // 2, 2**octave, count)
        book["side"] += [0] * count + [1] * count
        book["price"] += [*(centre - distances).tolist(), *(centre + ask - bid + distances).tolist()]
        book["size"] += sizes * 2
    return book


def with_own_book(fits: Fits) -> Fits:
    """The model trades on a drawn book for a while, and what it leaves is the opening book."""
    assert fits.session
    session = {**fits.session, "opening": drawn_book(fits.session["opening"])}
    keys = {"calibration": dataclasses.replace(fits, session=session), "family": FAMILY, "value": "none"}
    flow = started(resolve(keys).model, 0, 0)[0]
    run_orders(flow, SETTLING)
    orders = flow.state.book.orders[resting_slots(flow.state)]
    opening = {"side": orders["heap"], "price": price_of(orders["heap"], orders["key"]), "size": orders["size"]}
    opening["age"] = np.minimum(flow.step - 1 - orders["placed"], OPENING_AGE)
    fits = dataclasses.replace(fits, session=session | {"opening": plain(opening)})
    totals = measured_totals({"calibration": fits, "family": FAMILY})
    return fits.with_fit(FAMILY, dataclasses.replace(fits.families[FAMILY], totals=totals))


def rebuild(name: str, folder: Path) -> None:
    pattern, symbol, source = SOURCES[name]
    path = next(folder.rglob(pattern), None)
    if path is None:
        raise SystemExit(f"{name} needs a file like {pattern} under {folder}.")
    request = Request.of({"data.symbol": symbol})
    reading = read([path], request)
    fit = calibrated(reading, request, lambda _: None)[0]
    fits = migration.fits_in(fit)
    fits = with_own_book(dataclasses.replace(fits, families={FAMILY: fits.families[FAMILY]}, reasons={}))
    card = Card(days_of(reading[0]), {FAMILY: request.built[FAMILY]}, request.sampling(), threading.Event())
    card.in_sample(fits)
    scorecard = {"preset": card.tests["in_sample"], "calibration": fit["scorecard"]}
    stored = {key: migration.stored(fits)[key] for key in ("families", FAMILY)}
    write_json(stocks.FITTED / f"{name}.json", {"format": FORMAT, "source": source, "scorecard": scorecard, **stored})
    stock = {"name": name, **fit["parameters"], "execution": "level", "note": f"{name} is fitted to {source}."}
    heading = f"# @package _global_\n# Made by tools/presets.py. Its tables are in mfsim/config/fitted/{name}.json.\n"
    text = yaml.safe_dump({"defaults": [{"override /family": "reactive"}], "stock": stock}, sort_keys=False, width=120)
    write_text(stocks.CONF / "stock" / f"{name}.yaml", heading + text)
    print(f"{name}: miss {card.tests['in_sample']['families']['reactive']['miss']:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=SOURCES, default=list(SOURCES))
    arguments = parser.parse_args()
    for preset in arguments.only:
        rebuild(preset, arguments.folder)
