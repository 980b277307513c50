"""The emulator as a party to the cell: it obeys the controller, and answers the gNB on the control channel."""

from radios.emulator.channel.medium import Medium
from radios.emulator.config import AirConfig
from radios.emulator.own_clocks.air import OwnClocks
from radios.emulator.shared_clock.air import SharedClock
from testbed.cell import GNB
from testbed.emulation import truth
from testbed.mac.channel import ControlChannel
from testbed.mac.control import Done, Redraw, RedrawUplink, Reveal, Truth
from testbed.schedules import orders
from testbed.schedules.orders import Command, Outcome
from testbed.trial import Trial


class Emulator:
    """Its `medium` is what the radios send into and capture from."""

    def __init__(self, trial: Trial, config: AirConfig, medium: OwnClocks | SharedClock | None = None) -> None:
        self._trial, self._config, self._fading = trial, config, Medium(config)
        self.medium = medium or (OwnClocks(config) if config.devices else SharedClock(config))

    def obey(self, command: Command) -> Outcome:
        """Carry out one of the controller's orders."""
        if isinstance(command, orders.NewDrop) and isinstance(self.medium, OwnClocks):
            self.medium.redraw(command.drop)
        return Outcome()

    def answer(self, channel: ControlChannel) -> None:
        """Act on what has been collected from the gNB."""
        medium = self.medium
        if isinstance(medium, OwnClocks):
            for uplink in channel.take(RedrawUplink, GNB):
                medium.redraw_later(uplink.drop, medium.medium.peers[GNB], GNB, uplink.sample)
            for redraw in channel.take(Redraw, GNB):
                if redraw.sample is None:
                    medium.redraw(redraw.drop)
                    channel.send(GNB, Done(redraw.exchange))
                else:
                    medium.redraw_later(redraw.drop, [GNB], GNB, redraw.sample)
        for reveal in channel.take(Reveal, GNB):
            if isinstance(medium, OwnClocks):
                drop = reveal.exchange // (self._trial.rounds_per_drop * len(self._trial.turns))
                channels = truth.on_own_clocks(self._trial, medium, drop)
            else:
                channels = truth.on_shared_clock(self._trial, self._config, self._fading, reveal.exchange)
            channel.send(GNB, Truth(reveal.exchange, channels))
        channel.flush()
