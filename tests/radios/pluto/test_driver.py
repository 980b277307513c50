"""The driver, through the real pyadi-iio and libiio, against an emulated device.

A test that names a public bug report holds the defence against it.
"""

import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import numpy as np
import pytest

from radios.emulator.devices.pluto.attributes import ADC, DAC
from radios.interface import MissingLibrary, RadioError
from radios.pluto import driver
from radios.pluto import library as pluto_library
from radios.pluto.driver import Pluto
from radios.settings import Settings
from tests.devices import FREQUENCY, RATE, likeness, pair, signal_frame
from tests.processes import free_port
from tests.support import need_pluto, power_db

FRAME = signal_frame()


@pytest.fixture
def bench():
    need_pluto()
    with pair("pluto") as (air, devices, settings):
        yield SimpleNamespace(air=air, boards=devices.boards, servers=devices.servers, settings=settings)


@pytest.fixture
def link(bench):
    with Pluto(bench.settings("a")) as sender, Pluto(bench.settings("b")) as listener:
        listener.set_rx_gain(30)
        yield sender, listener


def test_a_loop_arrives_at_the_right_level_and_starts_anew_each_time(link):
    sender, listener = link
    lags = set()
    for _ in range(4):
        sender.start_loop(FRAME)
        capture = listener.capture(3 * len(FRAME))
        assert (capture.faults, sender.stop_loop(), capture.samples.dtype) == ((), (), np.complex64)
        assert power_db(capture.samples) == pytest.approx(power_db(FRAME) - 6.02, abs=0.1)
        lags.add(np.abs(np.fft.ifft(np.fft.fft(capture.samples[:4096]) * np.fft.fft(FRAME).conj())).argmax())
    assert len(lags) == 4


def test_a_long_capture_is_contiguous_libiio_1167(link):
    link[0].start_loop(FRAME)
    laps = link[1].capture(50 * len(FRAME)).samples.reshape(50, -1)
    assert power_db(laps - laps[0]) < power_db(laps) - 35


def test_a_capture_is_never_stale_pyadi_97(link):
    sender, listener = link
    for seed in range(3):
        sender.start_loop(signal_frame(seed=seed))
        assert likeness(listener.capture(8192).samples, signal_frame(seed=seed)) > 0.7


def test_the_emulated_device_does_give_a_naive_driver_stale_samples_and_a_tone(bench):
    Pluto(bench.settings("b")).close()
    iio, adi = pluto_library.load()
    naive = adi.Pluto(uri_ctx=iio.Context(bench.settings("b").address))
    naive.sample_rate, naive.rx_lo, naive.rx_buffer_size = RATE, int(FREQUENCY), 4096
    naive.gain_control_mode_chan0 = "manual"
    naive.rx_hardwaregain_chan0 = 30
    naive._rxadc.set_kernel_buffers_count(4)  # as at power-up
    with Pluto(bench.settings("a")) as sender:
        naive.rx()
        sender.start_loop(FRAME)
        assert [likeness(naive.rx(), FRAME) > 0.7 for _ in range(5)] == [False, False, False, True, True]
    naive.rx_destroy_buffer()
    naive._ctrl.find_channel("altvoltage1", True).attrs["powerdown"].value = "0"
    naive.dds_scales, naive.tx_cyclic_buffer = [0.25] * 4, True
    naive.tx(FRAME * 2**14)
    naive.tx_destroy_buffer()
    radio = bench.air.radios["b"]
    spectrum = np.abs(np.fft.fft(radio.radiated(radio.now + 10, 1024))) ** 2
    assert spectrum.max() > 0.99 * spectrum.sum() > 0


def test_each_capture_and_loop_has_its_own_length_pyadi_466_libiio_708(link):
    sender, listener = link
    for count in (1000, 5001, 2048):
        sender.start_loop(frame := signal_frame(count // 2 * 2))
        assert len(listener.capture(count).samples) == count
        assert likeness(listener.capture(2 * count).samples, frame) > 0.7
    with pytest.raises(RadioError, match="even number"):
        sender.start_loop(FRAME[:-1])


def test_the_loop_lasts_until_it_is_stopped_soapyplutosdr_6(bench, link):
    sender, listener = link
    sender.start_loop(FRAME)
    assert bench.boards["a"].buffers[DAC].cyclic
    assert all(likeness(listener.capture(8192).samples, FRAME) > 0.7 for _ in range(5))
    sender.stop_loop()
    assert power_db(listener.capture(8192).samples) < -65


def test_no_tone_and_no_carrier_remain_pyadi_151_sdrangel_1322_tezuka_218(bench):
    radio = bench.air.radios["a"]
    with Pluto(bench.settings("a")) as sender:
        sender.start_loop(FRAME)
        sender.stop_loop()
        assert radio.radiated(radio.now + 10, 1024) is None
        sender.start_loop(FRAME)
    assert not radio.radiating
    assert bench.boards["a"].buffers == {}


def test_the_first_capture_has_no_junk_urh_659(link):
    assert power_db(link[1].capture(2000).samples) < -65


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"frequency_hz": 310e6}, "325 MHz to 3.8 GHz"), ({"sample_rate_hz": 122_880_000}, "up to 61.44 MS/s")],
)
def test_what_it_cannot_reach_is_refused_urh_696(bench, changes, message):
    with pytest.raises(RadioError, match=message):
        Pluto(bench.settings("a", **changes))
    assert not bench.air.radios["a"].radiating


def test_a_setting_that_does_not_take_is_found_by_reading_it_back(bench):
    write = bench.boards["a"].write
    bench.boards["a"].write = lambda key, text: key[2:] == ("altvoltage0", "frequency") or write(key, text)
    with pytest.raises(RadioError, match="set its rx_lo to 1575420000 in place of 915000000"):
        Pluto(bench.settings("a", frequency_hz=915e6))


def test_another_radio_at_the_address_is_refused_untouched_strf_29(bench):
    before = dict(bench.boards["a"].attributes)
    with pytest.raises(RadioError, match="has serial emulated-a, not 1044"):
        Pluto(bench.settings("a", serial="1044"))
    assert bench.boards["a"].attributes == before


def test_it_holds_one_context_soapyplutosdr_68(bench, monkeypatch):
    iio, opened = pluto_library.load()[0], []
    connect = iio.Context.__init__
    monkeypatch.setattr(iio.Context, "__init__", lambda self, uri: opened.append(uri) or connect(self, uri))
    with Pluto(bench.settings("a")) as radio:
        radio.start_loop(FRAME)
        radio.capture(100)
    assert len(opened) == 1


def test_clipping_is_a_fault_at_either_end_and_never_wraps(link):
    sender, listener = link
    sender.start_loop(np.full(64, 1.5, np.complex64))
    steady = listener.capture(1000).samples
    assert abs(steady.mean()) == pytest.approx(0.5, abs=0.01)
    listener.set_rx_gain(50)
    assert listener.capture(1000).faults == sender.stop_loop() == ("clipped",)


def test_a_dead_server_is_retried_and_explained_libiio_1145(bench, monkeypatch):
    pauses = []
    monkeypatch.setattr(driver.time, "sleep", pauses.append)
    with pytest.raises(RadioError, match=r"cannot be reached .* power it off and on"):
        Pluto(Settings(f"pluto:ip:127.0.0.1:{free_port()}", FREQUENCY, RATE))
    assert len(pauses) == 3


def test_after_a_time_out_no_answer_is_trusted_and_a_new_connection_silences_it(bench):
    board, resume = bench.boards["a"], threading.Event()
    read = board.read
    with Pluto(bench.settings("a")) as radio:
        radio.start_loop(FRAME)
        radio._sdr.ctx.set_timeout(200)
        board.read = lambda key: resume.wait(20) and read(key)
        with pytest.raises(RadioError, match="failed to set its gain"):
            radio.set_rx_gain(20)
        resume.set()
        with pytest.raises(RadioError, match="must be opened again"):
            radio.set_rx_gain(20)
    assert not bench.air.radios["a"].radiating


@pytest.mark.parametrize("failing", ["a capture", "the shut-down"])
def test_over_usb_the_old_connection_is_given_up_before_the_last_resort(bench, failing):
    board = bench.boards["a"]
    board.over_usb = True

    def fail_once(*_):
        vars(board).pop("refill", None), vars(board).pop("write", None)
        raise OSError(5, "I/O error")

    with suppress(RadioError), Pluto(bench.settings("a")) as radio:
        radio.start_loop(FRAME)
        setattr(board, "refill" if failing == "a capture" else "write", fail_once)
        radio.capture(100)  # its error, and so the old context, is still alive while the radio closes
    assert not bench.air.radios["a"].radiating and not {"refill", "write"} & set(vars(board))


@pytest.mark.parametrize("mishap", [pytest.param("stall", marks=pytest.mark.slow), "reboot"])
def test_after_a_stall_or_a_reboot_it_is_closed_and_opened_again_in_this_process(bench, mishap):
    board = bench.boards["a"]
    with Pluto(bench.settings("a")) as radio:
        radio.start_loop(FRAME)
        with bench.air.lock:
            board.stall(6) if mishap == "stall" else board.reboot(0.3)
        with pytest.raises(RadioError, match="failed to receive"):
            radio.capture(100)
    assert not board.radio.radiating
    with Pluto(bench.settings("a")) as radio, Pluto(bench.settings("b")) as listener:
        listener.set_rx_gain(30)
        radio.start_loop(FRAME)
        assert likeness(listener.capture(3 * len(FRAME)).samples, FRAME) > 0.9


def test_an_unplugged_radio_is_said_to_be_possibly_on_air(bench):
    radio = Pluto(bench.settings("a"))
    bench.servers["a"].close()
    with pytest.raises(RadioError, match="MAY STILL TRANSMIT"):
        radio.close()


def test_collecting_it_in_a_reference_cycle_does_not_crash_pyadi_315_634(bench):
    code = f"""
import gc, numpy
from radios.pluto.driver import Pluto
from radios.settings import Settings
with Pluto({bench.settings("a")!r}) as radio:
    radio.start_loop(numpy.zeros(64, "c8"))
    radio.capture(64)
    radio._sdr.cycle = radio._sdr
del radio
gc.collect()
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0
    assert ADC not in bench.boards["a"].buffers


@pytest.mark.parametrize(
    ("source", "kind", "message"),
    [
        (
            "raise AttributeError('undefined symbol: iio_get_backends_count')",
            RadioError,
            "does not match pylibiio",
        ),
        ("raise FileNotFoundError(2, 'libiio 1.x is required')", RadioError, "pylibiio>=0.25,<1"),
        ("Context = version = (1, 0, '')", RadioError, "libiio 1.x is not supported"),
        ("", RadioError, "another project's"),
        ("raise ModuleNotFoundError('iio')", MissingLibrary, "pip install pyadi-iio"),
    ],
)
def test_a_bad_install_is_explained_pyadi_486_491(tmp_path, monkeypatch, source, kind, message):
    (tmp_path / "iio.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "iio", None)  # so that whatever is there now comes back afterwards
    del sys.modules["iio"]
    with pytest.raises(kind, match=message):
        pluto_library.load()


@pytest.mark.parametrize("rate_hz", [11_520_000, 23_040_000, 61_440_000])
def test_a_loop_is_heard_at_the_other_nr_rates(bench, rate_hz):
    with ExitStack() as stack:
        sender, listener = (stack.enter_context(Pluto(bench.settings(name, sample_rate_hz=rate_hz))) for name in "ab")
        listener.set_rx_gain(30)
        sender.start_loop(FRAME)
        assert likeness(listener.capture(4 * len(FRAME)).samples, FRAME) > 0.8  # half a sample off gives 0.81
