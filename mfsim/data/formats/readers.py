"""The built-in readers, in the order in which they are asked to recognize a file."""

from mfsim.data.formats.databento import Databento
from mfsim.data.formats.generic import EventFile
from mfsim.data.formats.lobster import Lobster
from mfsim.data.formats.shanghai import Shanghai
from mfsim.hooks import hookimpl


@hookimpl
def mfsim_readers() -> dict[str, type]:
    return {"events": EventFile, "databento": Databento, "shanghai": Shanghai, "lobster": Lobster}
