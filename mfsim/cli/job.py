"""One job of a sweep. A launcher may run it in a process that never ran `main`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.utils import to_absolute_path
from omegaconf import DictConfig

from mfsim.cli import composition, terminal
from mfsim.cli.arguments import key_of
from mfsim.config import stocks
from mfsim.config.resolution import Config, resolve
from mfsim.errors import MfsimError, one_line
from mfsim.files import claim, write_json
from mfsim.run import simulation
from mfsim.version import FORMAT


def config_of(keys: dict[str, Any], overrides: Sequence[str]) -> Config:
    given = set(map(key_of, overrides))
    if keys.get("calibration") is not None and "stock" not in given:
        # Hydra composed the default stock. Only what was changed in it applies to the calibration.
        default = stocks.preset(stocks.DEFAULT)
        stock = {
            key: value for key, value in keys["stock"].items() if f"stock.{key}" in given or value != default.get(key)
        }
        keys = keys | {"stock": stock}
    return resolve(keys)


def run(composed: DictConfig) -> None:
    """A failure is written to the job's summary and not raised, so that the sweep goes on."""
    hydra = HydraConfig.get()
    folder, overrides = Path(hydra.runtime.output_dir), list(hydra.overrides.task)
    values = {one.key_or_group: _shown(one.key_or_group, one.value()) for one in composition.parsed(overrides)}
    extra = {"job": {"number": hydra.job.num, "overrides": values}}
    try:
        claim(folder)
    except MfsimError as error:
        terminal.warn(f"job {hydra.job.num} did not run. {error}")
        return
    with terminal.plain_output(), simulation.deferred_interrupt() as stop:
        try:
            keys = composition.keys_of(composed)
            composition.take_flag(keys, "report")
            if isinstance(keys.get("calibration"), str):
                keys["calibration"] = to_absolute_path(str(Path(keys["calibration"]).expanduser()))
            config = config_of(keys, overrides)
            claim(folder, simulation.bytes_on_disk(config.keys.length(), config.keys.record))
            status = simulation.into_folder(config, folder, stop, lambda _: None, extra)[0]["status"]
        except Exception as error:
            status, reason = "failed", str(error) if isinstance(error, MfsimError) else one_line(error)
            write_json(folder / "summary.json", {"format": FORMAT, "status": status, "reason": reason, **extra})
    terminal.warn(f"job {hydra.job.num} {status}: {' '.join(f'{k}={v}' for k, v in values.items())}")
    if stop.is_set():
        raise KeyboardInterrupt


def _shown(key: str, value: Any) -> Any:
    if key in ("orders", "warmup") and isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, float):
        return float(f"{value:.14g}")  # range(1.1, 1.4, 0.1) gives 1.2000000000000002
    return getattr(value, "text", value)  # of a quoted string
