import dataclasses
import hashlib
from pathlib import Path

import h5py
import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.base.errors import FileFormatError, InputError
from napari_phasecut.core.catalog import methods
from napari_phasecut.core.result import Certificate
from napari_phasecut.core.settings import Settings
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.saved import runs
from napari_phasecut.io.saved.runs import is_saved_run, load, save

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "run-version-1.cxi"


def assert_same(found, expected):
    if dataclasses.is_dataclass(expected):
        assert type(found) is type(expected)
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    else:
        assert found == expected


@pytest.fixture(scope="module")
def run():
    truth = np.random.default_rng(0).random((6, 7))
    clean = pc.simulate(truth, pc.random_masks(truth.shape, 3), poisson=1e-4)
    valid = np.arange(clean.amplitudes.size).reshape(clean.amplitudes.shape) % 11 != 3
    data = pc.Measurements(clean.amplitudes, clean.masks, valid, 1e-4, pixel_size=0.3)
    result = pc.retrieve(data, pc.HIO(iterations=30, beta=0.7), seed=2**62 + 1, starts=2)
    extras = {"certificate": Certificate(1.0, 0.1, 0.01), "warnings": ("α = Å",)}
    return runs.SavedRun(data, dataclasses.replace(result, **extras), truth)


@pytest.fixture
def saved(tmp_path, run):
    save(path := tmp_path / "run.cxi", run.data, run.result, truth=run.truth)
    return path


def test_load_returns_what_was_saved(saved, run):
    assert is_saved_run(saved)
    assert_same(load(saved), run)


@pytest.mark.parametrize("shape", [(9,), (4, 5), (3, 4, 2)])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.complex128])
def test_every_shape_and_type_is_kept(tmp_path, shape, dtype):
    masks = pc.random_masks(shape) * (1j if np.dtype(dtype).kind == "c" else 1)
    data = pc.simulate(np.ones(shape, dtype), masks.astype(dtype))
    save(tmp_path / "run.cxi", data)
    assert_same(load(tmp_path / "run.cxi"), runs.SavedRun(data))


@pytest.mark.parametrize("kind", methods().values())
def test_every_method_and_a_starting_image_are_kept(tmp_path, run, kind):
    changes = {"method": kind(), "start": run.truth * 1j, "image": run.truth * 1j, "prtf": None}
    result = dataclasses.replace(run.result, **changes)
    save(tmp_path / "run.cxi", run.data, result)
    assert_same(load(tmp_path / "run.cxi").result, result)


@pytest.mark.parametrize("is_simulated", [False, True])
def test_the_verdict_on_simulated_data_says_so_before_and_after_saving(tmp_path, is_simulated):
    data = pc.simulate(np.random.default_rng(0).random((6, 7)), pc.random_masks((6, 7), 3))
    data = data if is_simulated else pc.Measurements(data.amplitudes, data.masks)
    for method in (pc.Auto(), pc.HIO(iterations=1)):
        save(tmp_path / "run.cxi", data, result := pc.retrieve(data, method))
        loaded = load(tmp_path / "run.cxi")
        assert (loaded.data.is_simulated, loaded.result.verdict) == (is_simulated, result.verdict)
        for said in (str(result.verdict), result.verdict.headline):
            assert said.startswith("Simulation: ") == is_simulated


def test_a_loaded_run_continues(saved):
    run = load(saved)
    further = pc.retrieve(run.data, pc.GerchbergSaxton(iterations=20), start=run.result.image)
    assert further.misfit < run.result.misfit


def test_the_file_follows_the_cxi_specification(saved, run):
    with h5py.File(saved) as file:
        assert file["cxi_version"][()] == 160
        entry = file["entry_1"]
        np.testing.assert_array_equal(entry["data_1/data"], run.data.amplitudes)
        np.testing.assert_array_equal(entry["data_2/data"], run.result.image)
        kinds = [
            (image["data_space"][()], image["data_type"][()], image["is_fft_shifted"][()])
            for image in (entry["image_1"], entry["image_2"])
        ]
        assert kinds == [
            (b"diffraction", b"unphased amplitude", 1),
            (b"real", b"electron density", 0),
        ]
        assert entry["image_1/mask"].dtype == np.uint32
        np.testing.assert_allclose(entry["image_2/image_size"], [2.1e-10, 1.8e-10, 0.3e-10])
        assert entry["image_2/process_1/program"][()] == b"napari-phasecut"
        for group in entry["data_1"], entry["image_1"]:
            assert group["data"].attrs["axes"] == "illumination:y:x"
            assert len(group["illumination"]) == 3
    frames = read_patterns(saved)
    assert (frames.quantity, frames.origin) == ("amplitude", "corner")
    np.testing.assert_array_equal(frames.valid, run.data.valid)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.95])
def test_a_failed_write_leaves_the_old_file_whole(saved, run, share):
    resource, before = pytest.importorskip("resource"), saved.read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(before)), limits[1]))
    try:
        with pytest.raises(InputError, match="nothing was changed"):
            save(saved, run.data, run.result, truth=run.truth)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_mismatched_parts_are_refused(tmp_path, run):
    other = pc.simulate(run.truth, run.data.masks)
    with pytest.raises(InputError, match="other measurements"):
        save(tmp_path / "run.cxi", other, run.result)
    with pytest.raises(InputError, match="truth has shape"):
        save(tmp_path / "run.cxi", other, truth=run.truth.T)
    with pytest.raises(InputError, match="must be Measurements"):
        save(tmp_path / "run.cxi", run.result)


@pytest.mark.parametrize("length", [0, 5, 100, 3000, -1])
def test_a_truncated_file_is_reported(saved, length):
    saved.write_bytes(saved.read_bytes()[:length])
    assert not is_saved_run(saved)
    with pytest.raises(FileFormatError, match=r"truncated|empty"):
        load(saved)


def test_a_changed_byte_never_gives_wrong_values(saved, run):
    content, noticed = saved.read_bytes(), 0
    for position in range(0, len(content), len(content) // 60):
        damaged = bytearray(content)
        damaged[position] ^= 0x10
        saved.write_bytes(damaged)
        try:
            assert_same(load(saved), run)
        except FileFormatError:
            noticed += 1
    assert noticed > 10


def test_newer_foreign_and_missing_files_are_told_apart(saved):
    with h5py.File(saved, "r+") as file:
        file["napari_phasecut"].attrs["format_version"] = 99
    assert is_saved_run(saved)
    with pytest.raises(FileFormatError, match=r"version 99.*Upgrade"):
        load(saved)
    with h5py.File(saved, "r+") as file:
        del file["napari_phasecut"]
    assert not is_saved_run(saved)
    with pytest.raises(FileFormatError, match="read_patterns"):
        load(saved)
    saved.unlink()
    with pytest.raises(FileFormatError, match="does not exist"):
        load(saved)


def test_a_version_1_file_stays_readable():
    """The file stands for those that users have saved. Never write it anew."""
    run = load(VERSION_1)
    data, result = run.data, run.result
    assert_same(run.truth, np.arange(1, 21).reshape(4, 5) / 8)
    rows = ["11111111111111111111", "11101011111110101010", "00010000001000111010"]
    assert_same(data.masks, np.array([list(row) for row in rows], np.float32).reshape(3, 4, 5))
    assert np.argwhere(~data.valid).tolist() == [[1, 2, 3], [2, 0, 0]]
    spectra = np.fft.fft2(data.masks * run.truth, (8, 10), norm="ortho")
    np.testing.assert_allclose(data.amplitudes, np.abs(spectra) * data.valid, atol=1e-12)
    digests = [
        hashlib.sha256(x.tobytes()).hexdigest()[:16] for x in (data.amplitudes, result.image)
    ]
    assert digests == ["d39e5ed013416561", "3afe860f1adc472c"]
    assert (data.poisson, data.pixel_size) == (0.25, 1.5)

    assert result.method == pc.RAAR(iterations=20, tolerance=1e-5, patience=1000, beta=0.75)
    assert result.settings == Settings(
        signal="real", seed=7, starts=2, repeat=False, precision="single"
    )
    assert (result.start, result.seconds, result.converged) == ("random", 0.5, False)
    assert result.stopped_because == "reached the iteration limit"
    assert result.misfit == 5.3963073335025916e-05
    assert result.certificate == Certificate(0.0, 0.0, result.misfit)
    assert result.details == {"best start's misfit": 2.9626620865478076e-05}
    assert result.notes == (
        "Averaged the best 2 of 2 starts. "
        "The PRTF of the best 2 gives a resolution of 2 pixels (3 Å).",
    )
    assert result.warnings == ("A warning, with α and Å.",)
    assert result.history.tolist() == [
        0.00918619658888616,
        7.90438840513441e-05,
        0.0033756279564121977,
        2.9626620865478076e-05,
    ]
    assert result.history_iterations.tolist() == [10, 20, 30, 40]
    assert result.prtf.frequency.tolist() == [0.125, 0.375]
    assert result.prtf.transfer.tolist() == [0.9999999991570004, 0.9963431506595175]
    assert result.prtf.chance == 0.6266570686577501
