import csv
import json
import shutil
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista
from helpers import SMALL, command, final, scalar, write_case
from PIL import Image

import fvepp

STORED = Path(__file__).parent / "stored"
HABITATS = {
    1: {"shape": "interval", "size": 3, "h": 0.3},
    2: {"shape": "disk", "radius": 2, "h": 0.5},
    3: {"shape": "box", "size": [2, 2, 1], "h": 0.5},
}


def need_xdmf_reader():
    pytest.importorskip("vtkmodules.vtkIOXdmf2", reason="Debian builds VTK without XDMF")


def small(dimension):
    return SMALL | {"domain": HABITATS[dimension], "output": {"every": 5}}


@pytest.mark.parametrize("dimension", HABITATS)
def test_pyvista_reads_one_grid_with_every_species_and_time(dimension):
    need_xdmf_reader()
    result = fvepp.run(small(dimension))
    reader = pyvista.get_reader(result.folder / "solution.xdmf")
    assert reader.time_values == [0, 5, 10, 12]
    for number, t in enumerate(reader.time_values):
        reader.set_active_time_value(t)
        grid = reader.read()
        assert isinstance(grid, pyvista.UnstructuredGrid)
        assert (grid.n_points, grid.n_cells) == (result.summary["vertices"], len(result.cells))
        for name in ("prey", "predator"):
            assert grid.point_data[name].dtype == np.float64
            assert np.array_equal(grid.point_data[name], result.field(name, number))
    assert "prey_maxvar" in pyvista.read(result.folder / "variation.xdmf").point_data


def test_series_and_variation_match_an_exact_solution():
    case = scalar("(1 + x)*cos(t)", "3 + x", 2 * np.pi, output={"probes": {"p": [0.3]}})
    result = fvepp.run(case, {"time.tolerance": 1e-8})
    t, x = result.series["t"], result.points[:, 0]
    assert list(result.series) == ["t", "u_min", "u_max", "u_mean", "u_at_p", "u_totalvar"]
    assert (t[0], t[-1]) == (0, 2 * np.pi)
    assert result.series["u_mean"] == pytest.approx(3.5 + 1.5 * np.sin(t), abs=1e-6)
    assert result.series["u_at_p"] == pytest.approx(3.3 + 1.3 * np.sin(t), abs=1e-6)
    assert result.series["u_totalvar"][-1] == pytest.approx(6, rel=1e-6)
    assert np.array(result.variation("u")) == pytest.approx(np.outer([2, 4], 1 + x), rel=1e-6)
    assert result.summary["species"]["u"]["highest"] == pytest.approx(6, rel=1e-6)


def test_output_settings_never_change_the_solution_and_the_stored_case_repeats_it():
    result = fvepp.run(SMALL, {"parameters.tau": "2*critical()", "seed": 4})
    other = fvepp.run(result.folder / "case.toml", {"output.every": 0.37, "output.series_every": 5})
    assert result.summary["parameters"]["tau"] == pytest.approx(2 * 1.8828123)
    assert np.array_equal(final(other), final(result))


def test_noise_is_uniform_and_differs_by_species_and_seed():
    case = scalar(
        0, "noise", domain={"shape": "interval", "size": 1, "h": 1e-4}, output={"every": 1}
    )
    case["species"]["v"] = case["species"]["u"]
    draws = np.vstack([final(fvepp.run(case, {"seed": seed})) for seed in (0, 1)])
    assert np.sort(draws) == pytest.approx(
        np.tile(np.linspace(-1, 1, draws.shape[1]), (4, 1)), abs=0.04
    )
    assert np.corrcoef([*draws, np.roll(draws[0], 1)]) == pytest.approx(np.eye(5), abs=0.04)


def test_a_result_gives_dolfinx_functions():
    function = fvepp.run(scalar(0, "x + 2*y", domain=HABITATS[2])).function("u")
    assert function.x.array == pytest.approx(
        function.function_space.tabulate_dof_coordinates() @ [1, 2, 0]
    )


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]


@pytest.mark.parametrize(
    ("dimension", "extra", "env"),
    [
        (1, "space-time", {}),
        (2, "mesh", {}),
        (3, "variation", {}),
        (2, "phase", {"FVEPP_NO_OPENGL": "1"}),
    ],
)
def test_plot_draws_pictures_a_movie_and_an_offline_report(tmp_path, dimension, extra, env):
    fvepp.run(small(dimension), {"output.picture": False}, out=tmp_path)
    command("plot", tmp_path, env=env)
    for name in ("fields", "snapshots", "series", extra):
        assert (
            len(Image.open(tmp_path / f"pictures/{name}.png").convert("RGB").getcolors(10**6)) > 50
        )
    assert Image.open(tmp_path / "pictures/movie.gif").n_frames == 4
    page = Page(tmp_path / "report.html")
    assert {"math", "mfrac", "input", "table"} <= set(page.tags)
    assert all(source.startswith("data:") for source in page.sources)


def test_names_stay_text_in_every_file(tmp_path):
    probe = '<b>,"$a_$"&/../x'
    case = scalar("-ξ", output={"probes": {probe: [0.5]}})
    case["species"] = {"ξ": case["species"]["u"], "_v": case["species"]["u"]}
    result = fvepp.run(case, out=tmp_path / "out")
    fvepp.plot(result)
    with (tmp_path / "out/series.csv").open(encoding="utf-8") as file:
        assert f"ξ_at_{probe}" in next(csv.reader(file))
    arrays = ElementTree.parse(tmp_path / "out/solution.xdmf").iter("Attribute")
    assert {array.get("Name") for array in arrays} == {"ξ", "_v"}
    assert "b" not in Page(tmp_path / "out/report.html").tags
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_run_prints_the_prediction_and_draws_the_end(tmp_path):
    out, _ = command("run", write_case(tmp_path, small(2)), cwd=tmp_path)
    assert "Prediction: unstable: uniform oscillations of period 15.31" in out
    assert "\r" not in out
    assert "\x1b" not in out
    assert Image.open(tmp_path / "results/case-in/final.png").width > 500


def test_a_stored_result_of_format_1_opens_plots_and_resumes(tmp_path):
    folder = shutil.copytree(STORED / "result-1", tmp_path / "result")
    result = fvepp.Result(folder)
    assert result.times.tolist() == [0, 2]
    assert result.field("prey").mean() == pytest.approx(result.series["prey_mean"][-1], rel=0.01)
    assert fvepp.plot(folder)[-1].exists()
    resumed = fvepp.run(folder / "case.toml", {"time.end": 4}, out=folder, resume=True)
    assert final(resumed) == pytest.approx(
        final(fvepp.run(STORED / "case-1.toml", {"time.end": 4})), rel=1e-8
    )


def test_a_stored_sweep_of_format_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(STORED / "sweep-1", tmp_path / "sweep")
    assert fvepp.plot(folder)[0].exists()
    computed = []
    table = fvepp.sweep(
        STORED / "case-1.toml",
        {"tau": [1.0, 3.0]},
        out=folder,
        analyze=True,
        resume=True,
        progress=computed.append,
    )
    assert [row["regime"] for row in table["rows"]] == ["stable", "oscillation"]
    assert not computed


def test_a_newer_format_is_refused(tmp_path):
    folder = shutil.copytree(STORED / "result-1", tmp_path / "result")
    (folder / "summary.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(fvepp.InputError, match="newer fvepp"):
        fvepp.Result(folder)
