"""An algorithm says what clients upload, and what the server does with the mean."""

from typing import Any

from torch import Tensor

import flstra

Tensors = dict[str, Tensor]


class ServerMomentum(flstra.Algorithm):
    def work(self, exchange: flstra.Exchange, clients: Any, received: Tensors) -> Tensors:
        return {"update": clients.descend(received["weights"])}

    def update(
        self, exchange: flstra.Exchange, server: Tensors, mean: Tensors, share: float
    ) -> None:
        server["velocity"] = self.settings.custom["momentum"] * server["velocity"] + mean["update"]
        server["weights"] += server["velocity"]
