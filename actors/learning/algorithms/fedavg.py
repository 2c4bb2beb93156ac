"""FedAvg (McMahan et al., 2017): local SGD, then the mean of the updates."""

from typing import TYPE_CHECKING

from actors.learning.algorithms.base import Algorithm, Exchange, Tensors

if TYPE_CHECKING:
    from actors.learning.cohort import Cohort


class FedAvg(Algorithm):
    def work(self, exchange: Exchange, clients: "Cohort", received: Tensors) -> Tensors:
        return {"update": clients.descend(received["weights"])}
