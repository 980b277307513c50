"""Emulated devices that a test keeps in its own process, so that it can watch them and make them misbehave."""

import os
import signal
import threading
from contextlib import contextmanager

import numpy as np

import experiments
from radios.drivers import DRIVERS
from radios.emulated import Devices
from radios.emulator.config import AirConfig, DeviceConfig, LinkConfig
from radios.emulator.own_clocks.air import OwnClocks
from radios.settings import Settings
from testbed.emulation.config import air_config
from testbed.scenario.profiles import read_profile
from tests.processes import alive, command, run_json, sets, started, wait_for, wait_for_slots
from tests.support import noise, scenario

RATE = 15_360_000
FREQUENCY = 2.4e9
STOPS = ["exit", "exception", "SIGINT", "SIGTERM", "controller interrupted", "controller lost"]


def signal_frame(count=4096, seed=0):
    """Noise in the middle half of the band, well below full scale."""
    spectrum = noise(np.random.default_rng(seed), count) * (np.abs(np.fft.fftfreq(count)) < 0.25)
    return (0.2 * np.fft.ifft(spectrum, norm="ortho")).astype(np.complex64)


def likeness(heard, frame):
    """The share of a capture's power that a looped frame explains, at its best alignment, from 0 to 1."""
    laps = len(heard) // len(frame)
    folded = heard[: laps * len(frame)].reshape(laps, -1).mean(axis=0)
    match = np.abs(np.fft.ifft(np.fft.fft(folded) * np.fft.fft(frame).conj())).max()
    return match**2 / np.sum(np.abs(frame) ** 2) / (np.sum(np.abs(heard[: laps * len(frame)]) ** 2) / laps)


@contextmanager
def pair(kind):
    """Radios "a" and "b" on a cable, and a function that gives the settings to open either."""
    configs = dict.fromkeys("ab", DeviceConfig(kind, tx_gain_db=DRIVERS[kind].low_tx_gain_db))
    air = OwnClocks(
        AirConfig(RATE, (LinkConfig(("a", "b"), gain=0.25),), 1e-7, 1, devices=configs, frequency_hz=FREQUENCY)
    )
    with Devices(air) as devices:

        def settings(name, **changes):
            usual = {
                "frequency_hz": FREQUENCY,
                "sample_rate_hz": RATE,
                "tx_gain_db": configs[name].tx_gain_db,
            }
            return Settings(devices.radios[name], **(usual | changes))

        yield air, devices, settings


def assert_cell_works(out, preset, schedule):
    """Crystals 50 ppm apart at 2.4 GHz and 15.36 MS/s, QPSK at 30 dB."""
    overrides = {"carrier.frequency_hz": 2.4e9, "emulator.drop_slots": 2, "ue.fast.frontend.clock_ppm": -75}
    result = run_json(preset, "--slots", 8, "--out", out, *sets(overrides))
    assert (result["status"], result["emulated"], result["schedule"], result["faults"]) == (
        "complete",
        True,
        schedule,
        {},
    )
    for name, scheme in result["schemes"].items():
        for ue, offset_hz in (("slow", -120e3), ("fast", 120e3)):
            figures = scheme["ues"][ue]
            assert (figures["slots"], figures["missed_slots"]) == (8, 0)
            assert figures["bler"] < 0.02
            assert abs(figures["cfo_hz"] - offset_hz) < 100
            assert (figures["tx_window_mean"] > 0, figures["rx_window_mean"] > 0) == (
                "alg1" in name,
                "alg2" in name,
            )
    assert all(uplink["raw_ber"] < 0.02 for uplink in result["uplink"].values())
    return result


def assert_calibration_works(folder, radio):
    """On `faulty-bench`, with every radio of one kind. Returns what the command printed."""
    words = ["faulty-bench", *sets(dict.fromkeys(("gnb.radio", "ue.slow.radio", "ue.fast.radio"), radio))]
    done = command("calibrate", *words, "--out", folder / "p.json")
    assert done.returncode == 0 and "(emulated)" in done.stdout and "warning" not in done.stdout, done.stderr
    assert (folder / "p.png").read_bytes().startswith(b"\x89PNG")
    radios = read_profile(folder / "p.json").radios
    assert abs(radios["slow"].crystal_ppm.value + 30) < 0.05
    for each in radios.values():
        assert max(fault.level_db for _, fault in each.after) < -45 < each.before.tx_image.level_db
    result = run_json(*words, "--slots", 2, "--seed", 3, "--calibration", folder / "p.json", "--out", folder / "run")
    # The weaker link of this drop has an SNR of 21 dB.
    assert all(ue["evm_db"] < -20 and ue["csi_error_db"] < -22 for ue in result["schemes"]["none/none"]["ues"].values())
    return done.stdout


def as_real(devices):
    """The overrides that make a scenario open these devices as it would real ones."""
    return {f"{'gnb' if name == 'gnb' else f'ue.{name}'}.radio": radio for name, radio in devices.radios.items()}


def assert_silent_after(stop, preset, out):
    """Stop a run while its gNB's loop is on air, which is the worst moment."""
    air = OwnClocks(air_config(scenario(preset)))
    with Devices(air) as devices:
        caught, release, board = threading.Event(), threading.Event(), devices.boards["slow"]
        refill = board.refill

        def held_refill():
            if not caught.is_set() and not air.radios["gnb"].radiating:  # it only listens to the silence
                return refill()
            caught.set()
            while not release.is_set():
                air.lock.wait(0.02)
            return refill()

        def failing_refill():
            raise OSError(5, "I/O error")

        words = [
            "run",
            preset,
            "--slots",
            1 if stop == "exit" else 10_000,
            "--out",
            out,
            *sets(as_real(devices)),
        ]
        with started(*words) as process:
            if stop != "exit":
                pids = wait_for_slots(out, process, slots=1)
                board.refill = held_refill
                assert caught.wait(60)
                assert air.radios["gnb"].radiating
                failing = "slow" if stop == "exception" and not devices.radios["gnb"].startswith("pluto") else "gnb"
                if stop == "exception":
                    devices.boards[failing].refill = failing_refill
                elif stop.startswith("SIG"):
                    os.kill(pids["gnb"], getattr(signal, stop))
                else:
                    process.send_signal(signal.SIGKILL if "lost" in stop else signal.SIGINT)
                release.set()
                if not stop.startswith("controller"):  # the run would go on with a new process, so it must be ended
                    wait_for(lambda: not alive(pids[failing]), seconds=60)
                    assert not air.radios[failing].radiating
                    process.send_signal(signal.SIGINT)
                wait_for(lambda: not any(map(alive, pids.values())), seconds=60)
            stderr = process.communicate(timeout=120)[1]
        expected = {"exit": 0, "controller lost": -9}.get(stop, 130)
        assert process.returncode == expected and "Traceback" not in stderr, stderr

        assert [name for name, radio in air.radios.items() if radio.time_s == 0 or radio.radiating] == []
        for usrp in (board for board in devices.boards.values() if board.radio.config.kind == "usrp"):
            assert usrp.calls[-1] == "command o"
            assert float(usrp.settings["tx_gain"]) == 0
    assert experiments.summary(out)["emulated"]
