"""Says why the gNB's idea of a downlink is poor, naming only causes that the log supports."""

import math
from dataclasses import replace
from typing import Any

from scipy.constants import speed_of_light
from scipy.special import j0

from radios.settings import LOOPBACK
from testbed.cell import GNB
from testbed.health.causes import Finding

_POOR_CSI_DB = -10  # unrelated channels of equal power come to about -4 dB
_NOISE_MARGIN_DB = 3  # an error this close to the noise of a link may be that noise
_NOTABLE = 0.05  # of the channel's energy, or of the slots: half of what makes the error poor
_FEEDBACK = 'try csi = "feedback" in [gnb]'


def _weak_links(csi: str, error_db: float, downlink: dict[str, Any], uplink: dict[str, Any]) -> list[str]:
    """The UE's own estimate is what the gNB's is held to, so a weak downlink raises the error too."""
    links = {"uplink": uplink, "downlink": downlink} if csi == "uplink" else {"downlink": downlink}
    causes = []
    for name, link in links.items():
        if link["sinr_db"] is not None and min(error_db, 0) < _NOISE_MARGIN_DB - link["sinr_db"]:
            causes.append(f"Its {name} is weak or disturbed, with a SINR of {link['sinr_db']:.1f} dB.")
    source = "downlink" if csi == "feedback" else "uplink"
    if source in links:
        lost, slots = links[source]["missed_slots"] + links[source]["outage_slots"], links[source]["slots"]
        if lost > _NOTABLE * slots:
            causes.append(f"{lost} of its {slots} {source}s were lost, which leaves the gNB with an old channel.")
    return causes


def _emulated_causes(scenario: dict[str, Any], channel: dict[str, Any], age_s: float | None) -> list[str]:
    gnb, fades, causes = scenario["gnb"], set(channel["model"]) != {"awgn"}, []
    if (speed_kmh := channel["speed_kmh"]) is None:
        doppler_hz, motion = channel["doppler_hz"], f"a Doppler shift of {channel['doppler_hz']:g} Hz"
    else:
        doppler_hz, motion = (
            speed_kmh / 3.6 * scenario["carrier"]["frequency_hz"] / speed_of_light,
            f"{speed_kmh:g} km/h",
        )
    # Jakes' autocorrelation, up to its first zero.
    if fades and age_s and 1 - j0(min(2 * math.pi * doppler_hz * age_s, 2.4)) ** 2 > _NOTABLE:
        causes.append(f"At {motion} the channel changes in the {1e3 * age_s:.2g} ms between.")
        if gnb.get("prediction"):
            causes.append("It cannot be predicted that far: compare a run without gnb.prediction.")
    if fades and gnb["csi"] == "uplink" and not channel["reciprocal"]:
        causes.append(f"Its channel is not reciprocal, as with separate antennas: {_FEEDBACK}.")
    if fades and gnb["csi"] == "feedback" and 1 / scenario["emulator"]["drop_slots"] > _NOTABLE:
        causes.append("In a drop's first slot, the feedback comes from another channel: raise emulator.drop_slots.")
    return causes


def _remaining_cause(summary: dict[str, Any], name: str) -> str:
    """For a link that is strong, whole and not known to move."""
    gnb, ue = summary["scenario"]["gnb"], summary["scenario"]["ue"][name]
    faultless = all(node["radio"] == LOOPBACK and node.get("frontend") is None for node in (gnb, ue))
    real_air = ue["channel"] is None or not summary["emulated"]
    moving = "a channel that moves faster than it can be predicted" if gnb.get("prediction") else "a channel that moves"
    if gnb["csi"] == "uplink" and not faultless and not summary["calibrated"]:
        rest = f" If the error stays, look to separate antennas ({_FEEDBACK}) or {moving}." if real_air else ""
        return f"Its links are strong, and its radios are not calibrated: run `testbed calibrate`.{rest}"
    if gnb["csi"] == "uplink" and real_air:
        return f"Its links are strong and calibrated, which leaves separate antennas ({_FEEDBACK}) or {moving}."
    return f"Its link is strong, which leaves {moving}." if real_air else "The log does not show why."


def _causes(summary: dict[str, Any], name: str, error_db: float) -> str:
    scenario, first = summary["scenario"], next(iter(summary["schemes"].values()))
    causes = _weak_links(summary["csi"], error_db, first["ues"][name], summary["uplink"][name])
    if summary["emulated"] and (channel := scenario["ue"][name]["channel"]):
        age_s = first["ues"][name]["csi_age_s"]
        if age_s and scenario["gnb"].get("prediction"):  # it then aims at the middle of the downlink
            age_s += first["air_time_s"] / 2
        causes += _emulated_causes(scenario, channel, age_s)
    return " ".join(causes) or _remaining_cause(summary, name)


def _disturbs(found: Finding, name: str, slots: int) -> bool:
    concerned = found.node in (name, GNB, None) and found.cause not in ("weak-link", "poor-csi")
    return concerned and found.slots > _NOTABLE * slots


def with_poor_csi(findings: list[Finding], summary: dict[str, Any]) -> list[Finding]:
    """These findings, and one for each UE whose channel the gNB knows poorly.

    Where another has disturbed that UE's link, the error is told with it: the log cannot show a second cause under it.
    """
    findings = list(findings)
    key = "csi_middle_error_db" if summary["scenario"]["gnb"].get("prediction") else "csi_error_db"
    for name, downlink in next(iter(summary["schemes"].values()))["ues"].items():
        if (error_db := downlink[key]) is None or error_db <= _POOR_CSI_DB:  # of what the schemes were given
            continue
        poor = f"idea of the downlink of {name} is poor, with an error of {error_db:.1f} dB"
        for n, found in enumerate(findings):
            if _disturbs(found, name, summary["slots"]):
                findings[n] = replace(found, evidence=f"{found.evidence} That may be why the gNB's {poor}.")
                break
        else:
            evidence = f"The gNB's {poor}, so transmit windows are chosen for a wrong channel."
            findings.append(Finding("poor-csi", name, 0, summary["slots"], evidence, _causes(summary, name, error_db)))
    return findings
