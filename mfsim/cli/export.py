"""python -m mfsim export DIR"""

from dataclasses import dataclass

from mfsim.cli import composition, terminal
from mfsim.cli.arguments import Arguments
from mfsim.data.writing.export import export
from mfsim.errors import MfsimError
from mfsim.parameters import build, parameter


@dataclass
class Options:
    levels: int = parameter(10, at_least=1, at_most=200)
    opening: bool = True


def run(arguments: Arguments) -> int:
    keys, folder = composition.settings("export", arguments)
    if len(arguments.paths) > 1:
        raise MfsimError("export takes one run's folder. To write elsewhere, add hydra.run.dir=PATH.")
    source = arguments.paths[0]
    options = build(Options, keys)
    with terminal.progress(None, "orders") as progress:
        done = export(source, folder if arguments.names_folder() else source, options.levels, progress, options.opening)
    prices = f" One tick is a cent, and log price 0 is ${done.first_price:,.2f}." if done.first_price else ""
    print(f"{done.rows:,} messages.{prices}")
    if done.left_out:
        print(f"{done.left_out:,} orders are left out: they lie so far from the quotes that they have no valid price.")
    print(f"Messages: {done.messages}\nBook:     {done.book}")
    return terminal.OK
