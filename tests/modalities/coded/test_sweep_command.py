import json
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import gemmi
import numpy as np
import pytest
from PIL import Image

import napari_phasecut as pc
from napari_phasecut.io.saved.runs import load
from napari_phasecut.modalities.coded.sweeps.folder import Folder
from napari_phasecut.modalities.coded.sweeps.sweep import Sweep

pytestmark = pytest.mark.usefixtures("empty_folder")

HERE = "--out out --workers 0"
SMALL = f"{HERE} --size 8 --trials 2 --molecules caffeine"
MASKS = f"experiment masks {SMALL} --masks 2 3 --oversampling 2 --methods HIO"


@pytest.fixture
def no_figure(monkeypatch):
    """Drawing takes longer than these sweeps do."""
    monkeypatch.setattr(Sweep, "report", lambda self: [])


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("sparsity", f"{HERE} --size 8 16 --molecules caffeine cocaine", 8),
        ("noise-and-masks", f"{SMALL} --trials 1 --masks 1 2 --poisson 0 1e-3", 8),
        ("seeds", SMALL, 4),
        ("masks", f"{SMALL} --trials 1 --masks 3 --oversampling 2", 6),
        ("resolution", f"{SMALL} --resolution 1 4 --masks 2 --methods Fienup Auto", 8),
        ("noise", f"{SMALL} --poisson 0 1e-6 1e-2 --methods RAAR", 6),
        ("faults", f"{SMALL} --trials 1 --hot-pixels 2 --mask-shift 0.5 --instrument off", 2),
    ],
)
def test_a_tiny_version_of_each_experiment(cli, rows, name, options, count):
    ran = cli(f"experiment {name} --quick {options}")
    assert (ran.status, ran.err) == (0, "")
    assert [row["status"] for row in rows(f"out/{name}.csv")] == ["ok"] * count
    assert "caffeine" in Path(f"out/{name}.md").read_text("utf-8")
    with Image.open(f"out/{name}.png") as picture:
        assert len(picture.getcolors()) > 20


@pytest.mark.usefixtures("no_figure")
def test_a_row_can_be_repeated_from_its_seeds_which_all_methods_share(cli, rows):
    cli(f"experiment noise {SMALL} --poisson 1e-3 --methods HIO RAAR:beta=0.8")
    found = rows("out/noise.csv")
    assert len({(row["trial"], row["mask_seed"], row["photons"]) for row in found}) == 2
    assert len({row["mask_seed"] for row in found}) == 2
    row = next(row for row in found if row["method"] == "RAAR:beta=0.8")
    cli(f"simulate caffeine --size 8 --poisson 1e-3 --seed {row['mask_seed']}")
    run = load("caffeine.cxi")
    result = pc.retrieve(run.data, pc.RAAR(beta=0.8), seed=int(row["start_seed"]))
    assert float(row["misfit"]) == result.misfit
    assert float(row["mse"]) == result.misfit**2
    assert float(row["error"]) == pc.relative_error(result.image, run.truth)
    residual = np.abs(run.data.operator.forward(result.image)) - run.data.amplitudes
    assert float(row["objective"]) == pytest.approx(np.sum(residual**2), rel=1e-4)


def test_fitting_a_fault_removes_most_of_its_error_and_the_sweep_resumes(cli, rows):
    sweep = f"experiment faults {SMALL} --size 16 --trials 1 --methods HIO --gain-ratio 4"
    cli(sweep)
    assert "2 of 3 trials are done" in cli(f"{sweep} --instrument off fit auto").out
    errors = {row["instrument"]: float(row["error"]) for row in rows("out/faults.csv")}
    assert errors["fit"] < 0.2 * errors["off"]
    assert "HIO, fault fitted" in Path("out/faults.md").read_text("utf-8")


@pytest.mark.usefixtures("no_figure")
def test_a_released_sweeps_folder_resumes(cli, rows):
    shutil.copytree(Path(__file__).with_name("fixtures") / "released-sweep", "out")
    before = Path("out/masks.csv").read_bytes()
    ran = cli(f"experiment masks {SMALL} --masks 3 --oversampling 2 --methods HIO Auto")
    assert ("2 of 4 trials are done" in ran.out, ran.err) == (True, "")
    assert Path("out/masks.csv").read_bytes().startswith(before)
    assert len(rows("out/masks.csv")) == 4


def test_a_fit_is_not_taken_for_a_recovery(cli):
    cli(f"experiment masks {SMALL} --size 16 --masks 1 --oversampling 1 --methods Auto")
    _, by_mse, by_error = Path("out/masks.md").read_text("utf-8").split("## Recovered")
    assert "| 2/2 (34–100%) |" in by_mse
    assert "| 0/2 (0–66%) |" in by_error


@pytest.mark.usefixtures("no_figure")
def test_asking_for_more_adds_only_the_missing_rows(cli, rows):
    cli(MASKS)
    before = Path("out/masks.csv").read_bytes()
    assert "4 of 4 trials are done" in cli(MASKS).out
    cli(f"{MASKS} hio:beta=0.9 RAAR --trials 3 --molecules cocaine")
    assert Path("out/masks.csv").read_bytes().startswith(before)
    cli(
        "experiment masks --out other --workers 0 --size 8 --trials 3 --masks 3 2 --oversampling 2 "
        "--methods RAAR HIO --molecules cocaine caffeine"
    )
    assert len(rows("out/masks.csv")) == 24
    assert rows("out/masks.csv") == rows("other/masks.csv")


@pytest.mark.usefixtures("no_figure")
@pytest.mark.parametrize("other", ["--size 12", "--seed 1", "--blur 1", "--signal real"])
def test_other_settings_in_the_same_folder_are_refused(cli, rows, other):
    cli(MASKS)
    before = rows("out/masks.csv")
    cli(f"{MASKS} {other}").refused(other.split()[0][2:], "--force")
    assert rows("out/masks.csv") == before
    assert cli(f"{MASKS} {other} --force --trials 1").status == 0
    assert len(rows("out/masks.csv")) == 2


@pytest.mark.usefixtures("no_figure")
def test_a_changed_file_or_default_is_refused(cli):
    shutil.copy(pc.sample_path("caffeine"), "mine.pdb")
    cli(f"{MASKS} --molecules mine.pdb")
    shutil.copy(pc.sample_path("cocaine"), "mine.pdb")
    cli(f"{MASKS} --molecules mine.pdb").refused("another file called mine")
    record = json.loads(Path("out/masks.json").read_text())
    record["methods"]["HIO"]["beta"] = 0.5
    Path("out/masks.json").write_text(json.dumps(record))
    cli(MASKS).refused("HIO with other defaults")


def test_files_that_are_not_the_sweep_s_are_left_alone(cli):
    Path("out").mkdir()
    Path("out/masks.png").write_text("mine")
    cli(MASKS).refused("masks.png", "--force")
    assert Path("out/masks.png").read_text() == "mine"


def test_a_design_that_cannot_work_is_refused_before_anything_is_written(cli):
    cli(f"experiment resolution {SMALL} --resolution 1 3").refused("does not divide")
    cli(f"{MASKS} HIO:keep=3").refused("HIO has no setting keep")
    cli(f"{MASKS} --molecules absent.pdb").refused("absent.pdb")
    assert not Path("out").exists()


@pytest.mark.usefixtures("no_figure")
def test_a_folder_takes_one_sweep_at_a_time(cli):
    with Folder(Path("out"), "noise").locked():
        cli(MASKS).refused("Another sweep")
    assert cli(MASKS).status == 0


def test_a_failed_trial_is_a_row_and_the_sweep_goes_on(cli, rows):
    ran = cli(f"{MASKS} PhaseCutReal --signal complex")
    assert ran.status == 0
    assert ran.err.startswith("warning: 4 of 8 trials failed")
    found = rows("out/masks.csv")
    outcomes = {(row["method"], row["status"]) for row in found}
    assert outcomes == {("HIO", "ok"), ("PhaseCutReal", "failed")}
    assert sum("is for real objects" in row["reason"] for row in found) == 4
    assert "is for real objects" in Path("out/masks.md").read_text("utf-8")
    cli(f"experiment seeds {SMALL} --methods PhaseCutReal --signal complex").refused("2 of 2")


def test_file_names_stay_text_and_still_resume(cli, rows):
    names = ["=SUM(A1)", "@a;+b", r"$\frac$|_é"]
    for name in names:
        np.save(f"{name}.npy", np.random.default_rng(0).random((20, 30)))
    line = f"experiment seeds {HERE} --size 8 --methods HIO --molecules"
    files = [f"{name}.npy" for name in names]
    assert cli(line, *files, "--trials", 1).status == 0
    assert "3 of 3 trials are done" in cli(line, *files, "--trials", 1).out
    molecules = sorted(row["molecule"] for row in rows("out/seeds.csv"))
    assert molecules == [r"$\frac$|_é", "'=SUM(A1)", "'@a;'+b"]
    assert r"| \$\\frac\$\|\_é |" in Path("out/seeds.md").read_text("utf-8")


@pytest.mark.usefixtures("no_figure")
def test_sparsity_fetches_lysozyme_or_goes_on_without_it(cli, rows, monkeypatch):
    served = Path("served").resolve()
    served.mkdir()
    structure = gemmi.read_structure(str(pc.sample_path("cocaine")))
    structure.setup_entities()
    structure.make_mmcif_document().write_file(str(served / "2LZM.cif"))
    handler = partial(SimpleHTTPRequestHandler, directory=served)
    line = f"experiment sparsity {HERE} --size 16 --oversampling 1"

    with HTTPServer(("127.0.0.1", 0), handler, bind_and_activate=False) as server:
        server.server_bind()
        monkeypatch.setenv("NAPARI_PHASECUT_PDB_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        ran = cli(line)
        assert ran.status == 0
        assert ran.err.startswith("warning: Going on without lysozyme")
        assert len(rows("out/sparsity.csv")) == 2

        server.server_activate()
        threading.Thread(target=server.handle_request, daemon=True).start()
        assert cli(line).status == 0
    atoms = {row["molecule"]: row["atoms"] for row in rows("out/sparsity.csv")}
    assert atoms == {"caffeine": "24", "cocaine": "43", "lysozyme": "43"}


@pytest.mark.usefixtures("no_figure")
def test_sparsity_counts_the_fewest_coefficients_that_reach_the_error(cli, rows):
    cli(f"experiment sparsity {HERE} --size 16 --oversampling 2 --molecules caffeine")
    (row,) = rows("out/sparsity.csv")
    padded = np.pad(
        pc.project_density(pc.read_molecule(pc.sample_path("caffeine")), 16).image, (0, 16)
    )
    spectrum = np.fft.fft2(padded)

    def error(count):
        kept = spectrum.copy()
        kept.flat[np.argsort(-np.abs(spectrum), axis=None)[count:]] = 0
        return np.linalg.norm(np.fft.ifft2(kept) - padded) / np.linalg.norm(padded)

    for column, power in (("share_for_mse", 2), ("share_for_error", 1)):
        count = round(float(row[column]) * 32**2)
        assert error(count) ** power <= 10**-1.5 < error(count - 1) ** power
