import json

import numpy as np
import pytest

from experiments.captures import open_capture
from experiments.inspection import look_at
from testbed.errors import BadInput
from testbed.phy import beacon
from tests.processes import command
from tests.support import noise, shared


@pytest.mark.parametrize("mistuning_hz", [0, 100e3, -100e3])
def test_it_finds_cell_500_in_a_real_x300_capture(mistuning_hz):
    path = shared("data/nr/n78.fo35028.fs4608M.data")
    done = command("inspect", path, "--format", "cf32", "--rate", 46.08e6, "--offset", 9.84e6 + mistuning_hz, "--json")
    result = json.loads(done.stdout)
    (cell,) = result["cells"]
    assert (result["samples"], result["sample_rate_hz"], cell["cell_id"]) == (460_800, 46.08e6, 500)
    assert cell["start_sample"] == pytest.approx(357_802, abs=30)
    assert cell["cfo_hz"] == pytest.approx(41 - mistuning_hz, abs=200)


@pytest.mark.parametrize("rate_hz", [None, 7.68e6])
def test_it_finds_no_cell_in_an_nb_iot_recording_even_at_a_rate_that_could_hold_one(rate_hz):
    result = look_at(open_capture(shared("data/sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta"), None, rate_hz), 0.0)
    assert (result["samples"], result["sample_rate_hz"], result["cells"]) == (512_000, rate_hz or 640e3, [])


def two_cells(rate_hz):
    """Cell 7 at 30 kHz, across the end of the first piece that is searched, and cell 900 at 15 kHz."""
    samples = 0.005 * noise(np.random.default_rng(0), 100_000)
    for cell_id, spacing_hz, start in ((7, 30e3, round(0.005 * rate_hz) - 300), (900, 15e3, 1000)):
        block = beacon.waveform(cell_id, 7_680_000)
        spectrum = np.fft.fftshift(np.fft.fft(np.pad(block, (0, 3840 - len(block)))))
        count = round(15 * rate_hz / spacing_hz)
        samples[start : start + count] += 0.1 * np.fft.ifft(np.fft.ifftshift(np.pad(spectrum, (count - 3840) // 2)))
    return samples.astype(np.complex64).view(np.float32)


@pytest.mark.parametrize(("name", "kind", "scale"), [("cf32", "<f4", 1), ("ci16", "<i2", 32767), ("ci8", "i1", 127)])
def test_raw_formats_at_a_rate_that_is_not_nrs_and_cut_off_within_a_sample(tmp_path, name, kind, scale):
    (tmp_path / "capture").write_bytes((two_cells(10e6) * scale).astype(kind).tobytes() + b"\0")
    result = look_at(open_capture(tmp_path / "capture", name.upper(), 10e6), 0.0)
    found = {cell["cell_id"]: (cell["spacing_hz"], cell["start_sample"]) for cell in result["cells"]}
    assert (result["samples"], found) == (100_000, {7: (30_000, 49_700), 900: (15_000, 1000)})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["a.b.sigmf-meta", "a.b.sigmf-data", "a.b"])
def test_sigmf_by_any_of_its_names(tmp_path, name, encoding):
    fields = {"core:datatype": "ci16_be", "core:sample_rate": 1e6}
    (tmp_path / "a.b.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [{}]}), encoding)
    (tmp_path / "a.b.sigmf-data").write_bytes(np.array([16384, -8192, 0, 4096], ">i2").tobytes())
    capture = open_capture(tmp_path / name, None, None)
    assert (capture.rate_hz, capture.read(0, 9).tolist()) == (1e6, [0.5 - 0.25j, 0.125j])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("raw", (None, None), "no sample rate"),
        ("raw", (None, 15.36), "looks like MHz"),
        ("raw", ("cf64", 1e6), "--format must be"),
        ("raw", (None, 7.68e6), "not numbers"),
        ("saved.npy", (None, 1e6), "has a header"),
        ("empty", (None, 1e6), "no samples"),
        ("absent", (None, 1e6), "No such file"),
        ("lone.sigmf-meta", (None, None), "has no data file"),
        ("lone.sigmf-meta", ("ci8", None), "says that the samples are cf32_le"),
        ("junk.sigmf-meta", (None, None), "not valid JSON"),
    ],
)
def test_bad_captures_name_their_cause(tmp_path, name, options, message):
    files = {"raw": b"\xff" * 80, "empty": b"", "saved.npy": b"\x93NUMPY\1\0", "junk.sigmf-meta": b"{"}
    for each, content in (files | {"lone.sigmf-meta": b'{"global": {"core:datatype": "cf32_le"}}'}).items():
        (tmp_path / each).write_bytes(content)
    with pytest.raises(BadInput, match=message):
        look_at(open_capture(tmp_path / name, *options), 0.0)
