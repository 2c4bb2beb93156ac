"""How uploads share the channel, one scheme a file."""

from emulator.network.access.aircomp import AirComp
from emulator.network.access.base import Access, Distortion
from emulator.network.access.fdma import Fdma
from emulator.network.access.noma import Noma
from emulator.network.access.tdma import Tdma

__all__ = ["ACCESS_SCHEMES", "Access", "AirComp", "Distortion", "Fdma", "Noma", "Tdma"]

ACCESS_SCHEMES: dict[str, type[Access]] = {
    "fdma": Fdma,
    "tdma": Tdma,
    "noma": Noma,
    "aircomp": AirComp,
}
