"""The built-in readers, in the order in which they are asked to recognize a file."""

from mfsim.data.databento import Databento
from mfsim.data.generic import EventFile
from mfsim.data.lobster import Lobster
from mfsim.data.shanghai import Shanghai
from mfsim.hooks import hookimpl


@hookimpl
def mfsim_readers() -> dict[str, type]:
    return {"events": EventFile, "databento": Databento, "shanghai": Shanghai, "lobster": Lobster}
