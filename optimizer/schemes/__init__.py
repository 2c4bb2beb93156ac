"""The best resources for given clients under each access scheme, and prices that rank the rest."""

from optimizer.schemes.base import Scheme
from optimizer.schemes.fdma import FdmaScheme
from optimizer.schemes.noma import NomaScheme
from optimizer.schemes.tdma import TdmaScheme

SCHEMES: dict[str, Scheme] = {"fdma": FdmaScheme(), "tdma": TdmaScheme(), "noma": NomaScheme()}
