"""Links that are weak as the cell starts, and the gain that would mend each."""

import math
import re

from radios.settings import LOOPBACK
from testbed.cell import GNB
from testbed.health.causes import Finding, finding
from testbed.health.evidence import Evidence
from testbed.scenario import Scenario

GOOD_SNR_DB = 25.0
_WEAK_SNR_DB = 20.0
_STARTING_SNR_DB = 0.0  # a link that is this good is always heard
_LOGGED = re.compile(r"the link from (\S+) to \S+ has an SNR of")  # in every format of the log


def _gain_matters(scenario: Scenario, sender: str, listener: str) -> bool:
    channel = scenario.ue[listener if sender == GNB else sender].channel
    return not (scenario.emulated and channel and channel.loss_db is None)


def _remedy(scenario: Scenario, sender: str, listener: str, short_db: int) -> str:
    if not _gain_matters(scenario, sender, listener):
        return "on the emulator, look to snr_db and the front ends"
    node = scenario.nodes[sender]
    now_db = node.transmit_gain_db
    key = f"{sender if sender == GNB else f'ue.{sender}'}.tx_gain_db"
    range_db = node.driver.tx_gain_range_of(node.radio.partition(":")[2])
    if range_db is None and node.radio != LOOPBACK:
        return f"raise {key} from {now_db:g} as far as its radio allows, and take the rest out of the attenuation"
    gain_db = min(now_db + short_db, range_db[1]) if range_db else now_db
    steps = []
    if gain_db > now_db:
        steps.append(f"set {key} = {gain_db:g} (it is {now_db:g})")
    if gain_db < now_db + short_db:
        steps.append(f"take out {now_db + short_db - gain_db:g} dB of attenuation")
    return ", and ".join(steps)


def weakness(scenario: Scenario, sender: str, listener: str, snr_db: float | None, unheard: bool) -> str | None:
    """What to tell the user of a link, if it is weak. `snr_db` is None if nothing rises above the noise."""
    link = f"the link from {sender} to {listener}"
    if unheard and (snr_db is None or snr_db < _STARTING_SNR_DB):
        short_db = GOOD_SNR_DB - _STARTING_SNR_DB
        found = f"{link} is at least {short_db:.0f} dB too weak, unless a cable is off"
    elif snr_db is not None and snr_db < _WEAK_SNR_DB and _gain_matters(scenario, sender, listener):
        short_db = GOOD_SNR_DB - snr_db
        found = f"{link} has an SNR of {snr_db:.0f} dB, which is {short_db:.0f} dB short of {GOOD_SNR_DB:g}"
    else:
        return None
    return f"{found}: {_remedy(scenario, sender, listener, math.ceil(short_db))}"


def find(evidence: Evidence) -> list[Finding]:
    """From the events in which start-up told of them."""
    findings = []
    for event in evidence.events:
        if logged := _LOGGED.match(event.message):
            sender, text = logged[1], event.sentence
            if (highest_db := evidence.details.get(sender, {}).get("tx_gain_max_db")) is not None:
                text += f" The radio of {sender} takes a gain of up to {highest_db:g}."
            findings.append(finding("weak-link", sender, 0, evidence.slots, text))
    return findings
