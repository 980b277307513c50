"""Keeps a node's TUN device from one life to the next, and with it the routes and the MTU that its user set."""

from contextlib import ExitStack

from testbed.scenario.traffic import Network


class KeptNetwork:
    """One for each process. The device goes when this is closed, or when a later run wants another or none."""

    def __init__(self) -> None:
        self._network: Network | None = None
        self._keeping = ExitStack()

    def keep(self, node: str, network: Network | None) -> None:
        """Raises BadInput, as for a lack of rights."""
        if network == self._network:
            return
        self.close()
        if network:
            from testbed.runtime.network import attachment  # pyroute2 is slow to import

            self._keeping.enter_context(attachment.prepared({node: network}))
            self._network = network

    def close(self) -> None:
        self._network = None
        self._keeping.close()
