"""Tables, rasters and arrays in formulas."""

import shutil
from datetime import datetime

import numpy as np
import openpyxl
import pytest
import rasterio
from helpers import ROOT, command, final, scalar, write_case
from pyproj import Transformer
from scipy.integrate import solve_ivp

import fvepp
from fvepp.case.case import load
from fvepp.data.geotiff import write_geotiff
from fvepp.data.table import Wanted, read_table
from fvepp.runtime import limits

SQUARE = {"shape": "square", "size": 2, "h": 0.5}
LINE = {"shape": "interval", "size": 2, "h": 0.25}
PLOT = {"shape": "polygon", "crs": "EPSG:32632", "h": 400}
PLOT["points"] = (np.array([[0, 0], [2, 0], [2, 2], [0, 2]]) * 1000 + [571e3, 5539e3]).tolist()


def entry(folder, text, encoding="utf-8", **keys):
    (folder / "d.csv").write_bytes(text.encode(encoding))
    return {"file": folder / "d.csv", **keys}


def values(given, t=0.0, x=0.0, y=0.0, **more):
    return load(scalar("d", data={"d": given}, **more)).model.data["d"](np.array(t), x, y, 0.0)


def start(given, domain=SQUARE):
    """The data at the vertices, and those."""
    result = fvepp.run(scalar(0, "d", domain=domain, data={"d": given}))
    return result.field("u", 0), *result.points.T


SAVED = {
    "plain": "t,d\n0,1.5\n1,-2\n3,1200.25\n",
    "German": "Regen, 2024\r\n\r\nt;Ort;d (mm)\r\n"
    "0;Müritz;1,5\r\n;;\r\n1;a;−2\r\n3;a;1.200,25\r\nSumme;;1199,75",
    "quoted": 'sep=,\n"T","D"\n"3","1,200.25"\n"0","1.5"\n"1","-2"\n"1","-2"\n',
    "French": "t\td\njour\tmm\n0\t1,5\n1\t-2\n3\t1\u202f200,25\n",
    "NumPy": "# t d\n0.0e+00   1.5e+00\n  1.0e+00 -2\n3 1.20025e3 \n",
    "ISO": "date,d\n2024-02-28,1.5\n2024-02-29T02:00+02:00,-2\n2024-03-02 00:00,1200.25\n",
    "American": "Date,d\n2/28/24,1.5\n2/29/24 12:00 AM,-2\n3/2/24,1200.25\n",
    "named": 'Date,d\n"Feb 28, 2024",1.5\n29-Feb-24,-2\n2 March 2024,1200.25\n',
    "two columns": "Date,Time,d\n2024-02-28,12:00,1.5\n2024-02-29,14:00 GMT+2,-2\n"
    "2024-03-02,13:00 CET,1200.25",
    "three columns": "year,month,day,d\n2024,2,28,1.5\n2024,2,29,-2\n2024,3,2,1200.25\n",
    "two centuries": "t,d\n31-Dec-99,1.5\n31-Dec-99 24:00,-2\n03-Jan-00,1200.25\n",
    "compact": "t,d\n2024022806,1.5\n2024022906,-2\n2024030206,1200.25\n",
    "R": '"t" "d"\n"1" 0 1.5\n"2" 1 -2\n"3" 3 1200.25\n',
    "serial": "date;d\n45350;1.5\n45351;-2\n45353;1200.25\n",
}


@pytest.mark.parametrize("kind", SAVED)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_as_it_is_saved(tmp_path, kind, encoding):
    found = values(entry(tmp_path, SAVED[kind], encoding), [0, 0.5, 2, 3])
    assert found == pytest.approx([1.5, -0.25, 599.125, 1200.25], rel=1e-12)


def test_a_workbook_in_weeks_from_a_given_date(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Counts"],
        [],
        ["Day", "n"],
        [datetime(2024, 1, 8), 1.234],
        [datetime(2024, 1, 22), 3],
    ):
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    time = {"start": "2024-01-01", "unit": "weeks"}
    assert values({"file": tmp_path / "d.xlsx", "t": "Day"}, [1, 2], time=time) == pytest.approx(
        [1.234, 2.117]
    )


@pytest.mark.parametrize(
    ("text", "message", "keys", "middle"),
    [
        ("t;d\n0;1,234\n2;5\n", "line 2.*thousands.*decimal", {"decimal": ","}, 3.117),
        ("date,d\n01/02/2024,1\n03/02/2024,5\n", "line 2.*month first", {"dates": "dmy"}, 3),
        ("t,d\n0,1\n1,NA\n2,5\n", "line 3.*gap", {"gaps": "interpolate"}, 3),
        ("t,d\n0,1\n1,-9999\n2,5\n", "line 3.*gap", {"gaps": 0}, 0),
        ("t,a,b\n0,1,2\n2,5,6\n", "Choose one with 'column'", {"column": "b"}, 4),
        ("day,d\n0,1\n2,5\n", "seem to be day, d", {"t": "day"}, 3),
        ("t,rain,volts\n0,NA,12\n2,NA,12\n", "Choose one", None, None),
        ("t,d\n2024-01-01 10:00 XYZ,1\n2024-01-02,5\n", "line 2", None, None),
        ("t,d\n0,1,5\n2,5,5\n", "line 2: there are 3 cells", None, None),
        ("t,d\n0,1\n0,2\n2,5\n", "lines 2 and 3", None, None),
        ("t,d\n0,1\n1,<0.1\n2,5\n", "line 3: '<0.1'", None, None),
        ("t,d\n#REF!,1\n1,2\n2,5\n", "line 2", None, None),
    ],
)
def test_what_is_unclear_is_refused_until_the_case_says(tmp_path, text, message, keys, middle):
    with pytest.raises(fvepp.InputError, match=message):
        values(entry(tmp_path, text))
    if keys:
        assert values(entry(tmp_path, text, **keys), 1) == pytest.approx(middle)


@pytest.mark.parametrize(
    ("keys", "total"),
    [
        ({"outside": "nearest"}, 2 + 4 + 5 * 4),
        ({"outside": 0.5}, 2 + 4 + 0.5 * 4),
        ({"repeat": 3}, 2 * (2 + 4 + 3)),
        ({"repeat": 3, "interpolation": "step"}, 2 * (1 + 3 + 5)),
    ],
)
def test_beyond_its_times_a_table_needs_a_rule(tmp_path, keys, total):
    case = scalar("d", 0, 6, data={"d": entry(tmp_path, "t,d\n0,1\n1,3\n2,5\n")})
    with pytest.raises(fvepp.InputError, match=r"covers t = 0 to 2, but .* from 0 to 6"):
        fvepp.check(case)
    case["data"]["d"] |= keys
    assert final(fvepp.run(case)) == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize("scheme", ["auto", "imex4", "rock4", "esdirk4"])
def test_steps_end_on_every_kink(scheme):
    t, rain = np.arange(-2.0, 401), np.zeros(403)
    rain[[50, 51, 333]] = 3, 1, 7
    data = {"rain": {"values": rain, "t": t}}
    result = fvepp.run(scalar("rain(t - 1.25)", 0, 400, data=data, time={"scheme": scheme}))
    assert final(result) == pytest.approx(11, rel=1e-9)


def test_a_forced_population_against_scipy():
    t, r = np.linspace(0, 10, 21), np.random.default_rng(0).uniform(-1, 2, 21)
    case = scalar(
        "u*(r - u)", 0.5, 10, data={"r": {"values": r, "t": [0, 10]}}, time={"tolerance": 1e-8}
    )
    solved = solve_ivp(
        lambda s, u: u * (np.interp(s, t, r) - u), (0, 10), [0.5], rtol=1e-11, atol=0
    )
    assert final(fvepp.run(case)) == pytest.approx(solved.y[0, -1], rel=1e-6)


@pytest.mark.parametrize("solver", [{}, {"form": "consistent"}, {"assembly": "forms"}])
def test_data_in_every_kind_of_formula_equal_the_formula_that_they_sample(solver):
    t, x = np.array([[-1], [0.3], [2]]), np.array([0, 0.7, 2])
    case = scalar("d - u(t - 0.5)*e", "d*e", 1, "0.1*d + e*u", LINE, solver=solver)
    case["species"]["u"] |= {
        "advection": "0.1*d",
        "boundary": {"left": {"flux": "d"}, "right": {"value": "d"}},
    }
    sampled = {
        "d": {"values": (2 + t) * (1 + x), "t": t[:, 0], "x": x},
        "e": {"values": 1 + x / 2, "x": x},
    }
    case["time"]["step"] = 0.025
    written = fvepp.run(
        case
        | {
            "parameters": {"d": "(2 + t)*(1 + x)", "e": "1 + x/2"},
            "solver": solver | {"assembly": "native"},
        }
    )
    assert final(fvepp.run(case | {"data": sampled})) == pytest.approx(final(written), rel=1e-6)


def test_a_survey_is_linear_between_its_places(tmp_path):
    places = [(0.2, 0.2), (1.8, 0.2), (1.8, 1.8), (0.2, 1.8), (1, 0.7)]
    given = entry(tmp_path, "x,y,d\n" + "".join(f"{x},{y},{x + 2 * y}\n" for x, y in places))
    with pytest.raises(fvepp.InputError, match="vertices lie outside the data"):
        start(given)
    found, x, y = start(given | {"outside": "nearest"})
    assert found == pytest.approx(x.clip(0.2, 1.8) + 2 * y.clip(0.2, 1.8))


def test_stations_with_a_missing_reading(tmp_path):
    rows = [(t, x, t + x) for t in (0, 1, 3) for x in (0, 2) if (t, x) != (1, 2)]
    given = entry(tmp_path, "t,x,d\n" + "".join(f"{t},{x},{d}\n" for t, x, d in rows))
    with pytest.raises(fvepp.InputError, match="no value at t = 1"):
        values(given)
    assert values(given | {"gaps": "interpolate"}, 1.5, 0.5) == pytest.approx(2)


def test_arrays_in_files(tmp_path):
    x, y = np.linspace(0, 2, 5), np.array([2, 1.5, 0])
    np.save(tmp_path / "d.npy", x * y[:, None])
    np.savez(tmp_path / "d.npz", x=x, y=y, d=x * y[:, None], other=x)
    for given in ({"file": tmp_path / "d.npy", "x": [0, 2], "y": y}, tmp_path / "d.npz"):
        assert values(given, 0, 0.7, 1.7) == pytest.approx(0.7 * 1.7)
    with pytest.raises(fvepp.InputError, match="transposed"):
        values({"file": tmp_path / "d.npy", "x": y, "y": x})
    np.save(tmp_path / "d.npy", np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(fvepp.InputError, match="plain numbers"):
        values({"file": tmp_path / "d.npy", "t": [0, 1]})


def raster(path, cells, scale=1.0):
    grid = rasterio.Affine(0.002, 0, 9.98, 0, -0.001, 50.03)
    layout = {"height": cells.shape[0], "width": cells.shape[1], "count": 1, "dtype": cells.dtype}
    with rasterio.open(
        path, "w", "GTiff", crs="EPSG:4326", transform=grid, nodata=-1, **layout
    ) as file:
        file.write(cells, 1)
        file.scales = (scale,)
    return {"file": path}


def test_a_raster_in_another_system_with_cells_that_have_no_data(tmp_path):
    cells = np.add.outer(3 * np.arange(40), np.arange(30)).astype("int16")
    found, x, y = start(raster(tmp_path / "d.tif", cells, 0.5), PLOT)
    lon, lat = Transformer.from_crs(32632, 4326, always_xy=True).transform(x, y)
    assert found == pytest.approx((3 * (50.0295 - lat) / 0.001 + (lon - 9.981) / 0.002) / 2)
    cells[:] = 4
    cells[10:30] = -1
    with pytest.raises(fvepp.InputError, match="lie on cells with no data"):
        start(given := raster(tmp_path / "e.tif", cells), PLOT)
    assert start(given | {"gaps": "interpolate"}, PLOT)[0] == pytest.approx(4)
    with pytest.raises(fvepp.InputError, match="must be geographic"):
        start(given)


def test_an_unknown_code_does_not_hide_a_usual_one(tmp_path):
    given = entry(tmp_path, "t,d\n0,1\n1,-9999\n2,3\n3,-8888\n4,2", gaps="interpolate")
    assert values(given, t=1.0) == pytest.approx(2)


def test_degrees_west(tmp_path):
    path = entry(tmp_path, "Longitude (°W),d\n3,0\n5,1")["file"]
    assert list(read_table(path, Wanted("d")).places["x"]) == [-5, -3]


def test_a_zone_in_the_title(tmp_path):
    given = entry(tmp_path, "Time (UTC+2),d\n2024-03-01 02:00,0\n2024-03-02 02:00,1")
    case = scalar("d", data={"d": given})
    case["time"]["start"] = "2024-03-01"
    assert load(case).model.data["d"](np.array(0.5), 0.0, 0.0, 0.0) == pytest.approx(0.5)


def test_a_formula_without_a_saved_value_is_no_gap(tmp_path):
    book = openpyxl.Workbook()
    for row in (["t", "d"], [0, 1], [1, "=B2*5"], [2, 1]):
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    with pytest.raises(fvepp.InputError, match=r"line 3.*B2"):
        values({"file": tmp_path / "d.xlsx", "gaps": "interpolate"})


def test_a_raster_takes_its_scale_from_its_companion(tmp_path):
    cells = np.full((1, 4, 4), 500.0)
    write_geotiff(tmp_path / "d.tif", {"d": cells[0]}, np.array([-1, 3]), 1.0, None, 0.0)
    (tmp_path / "d.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><Scale>0.01</Scale></PAMRasterBand></PAMDataset>'
    )
    assert values({"file": tmp_path / "d.tif"}) == pytest.approx(5)


def test_a_global_grid_has_no_seam_and_a_scaled_raster_keeps_its_code(tmp_path):
    greenwich = {"shape": "disk", "radius": 50, "crs": "+proj=laea +lon_0=0 +lat_0=0 +units=km"}
    world = {"values": [[3, *[2] * 358, 1]] * 2, "lon": [0, 359], "lat": [-1, 1]}
    assert values(world, 0, -111.32 / 4, domain=greenwich) == pytest.approx(2.5, abs=1e-3)
    given = raster(tmp_path / "d.tif", np.tile(np.int16([[-5] * 30, [-5] * 30]), (20, 1)), 0.1)
    assert values(
        given | {"missing": -5, "gaps": 7}, 0, 572e3, 554e4, domain=PLOT
    ) == pytest.approx(7)


def test_a_sweep_is_not_resumed_on_other_data(tmp_path):
    case = scalar("k*d", 0, 1, data={"d": entry(tmp_path, SAVED["plain"])}, parameters={"k": 1})
    fvepp.sweep(case, {"k": [1]}, out=tmp_path / "s")
    entry(tmp_path, SAVED["plain"].replace("1.5", "1.6"))
    with pytest.raises(fvepp.InputError, match=r"differs.*data\.d"):
        fvepp.sweep(case, {"k": [1]}, out=tmp_path / "s", resume=True)


def test_a_sweep_over_files_is_not_resumed_on_other_data(tmp_path):
    case = scalar("d", 0, 1, data={"d": entry(tmp_path, SAVED["plain"])})
    (other := tmp_path / "e.csv").write_text(SAVED["plain"])
    fvepp.sweep(case, vary := {"data.d.file": [str(other)]}, out=tmp_path / "s")
    other.write_text(SAVED["plain"].replace("1.5", "1.6"))
    with pytest.raises(fvepp.InputError, match=r"differs.*e\.csv"):
        fvepp.sweep(case, vary, out=tmp_path / "s", resume=True)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("Date,Time,AM/PM,d\n2024-03-01,11:00,AM,0\n2024-03-01,2:00,PM,1", 3),
        ("datetime,tz_cd,d\n20d,6s,14n\n2024-10-27 01:00,CEST,0\n2024-10-27 04:00,CET,1", 4),
        ("year,month,day,hour,min,d\n2024,3,1,5,0,0\n2024,3,1,6,30,1", 1.5),
        ("year,month,day,hour,d,min\n2024,3,1,5,0,0\n2024,3,1,6,1,30", 1),
        ("Date,Start time,d\n2024-03-01,01:00,0\n2024-03-01,03:00,1", 2),
        ("date,HH,d\n20240301,1,0\n20240301,24,1", 23),
        ("latitude,longitude\n50,10\n\ntime,d\n2024-03-01T00:00,0\n2024-03-01T02:00,1", 2),
    ],
)
def test_columns_that_complete_the_time(tmp_path, text, hours):
    given = entry(tmp_path, text, column="d")
    assert values(given, t=hours / 48) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("t,d\n0,1\n1,99.99\n2,2", "set missing = 99.99"),
        ("t,d\n0,1\n1,-8888\n2,2", "set missing = -8888"),
        ("t,d\n0,1\n1,-888.88\n2,2\n3,-99.9\n4,3", "set missing = -888.88"),
        ("Time (CET/CEST),d\n2024-06-01 00:00,1\n2024-06-03 00:00,1", "gives no fixed zone"),
        ("t,x,d\n0,0,1\n0,2,1\n1,0.01,2\n1,2.01,2", "lack 50% of their values"),
    ],
)
def test_doubtful_values_get_a_note(tmp_path, text, note):
    case = scalar("d", 0, 1, data={"d": entry(tmp_path, text, gaps="interpolate")}, domain=LINE)
    assert note in " ".join(load(case).notes)


def test_a_result_resumes_after_its_data_have_moved_and_not_after_they_have_changed(tmp_path):
    text = "t,x,d\n0,0,1\n0,2,2\n0.7,0,4\n0.7,2,3\n3,0,1\n3,2,0\n"
    entry(tmp_path, text)
    case = scalar("d - u", 1, 1, 0.1, LINE, data={"d": "d.csv"}, output={"picture": False})
    path, out = write_case(tmp_path, case), tmp_path / "r"
    whole = final(fvepp.run(path, "time.end=3"))
    fvepp.run(path, out=out)
    entry(tmp_path, text.replace(",4", ",5"))
    with pytest.raises(fvepp.InputError, match=r"data\.d was"):
        fvepp.run(path, "time.end=2", out=out, resume=True)
    entry(tmp_path, text.replace(",", ";"))
    fvepp.run(path, "time.end=2", out=out, resume=True)
    (tmp_path / "d.csv").unlink()
    with pytest.raises(fvepp.InputError, match="cannot be read with other keys"):
        fvepp.run(path, ["time.end=3", "data.d.column=x"], out=out, resume=True)
    said, _ = command("run", path, "--set", "time.end=3", "--out", out, "--resume", ranks=2)
    assert "own copy" in said
    assert final(fvepp.Result(out)) == pytest.approx(whole, rel=1e-5)
    assert final(fvepp.run(out / "case.toml")) == pytest.approx(whole, rel=1e-12)


def test_a_stored_copy_of_format_1_opens(tmp_path):
    shutil.copy(ROOT / "tests/stored/data-1.npz", tmp_path)
    assert values(tmp_path / "data-1.npz", 0.5, 1) == pytest.approx(2.5)


def test_data_replace_a_built_in_parameter_and_are_drawn():
    case = {"model": "holling-tanner", "domain": LINE, "time": {"end": 1}}
    name = next(iter(load(case).values))
    case["species"] = {species: {"initial": 1} for species in ("prey", "predator")}
    case["data"] = {name: {"values": [1, 2], "x": [0, 2]}}
    report = fvepp.check(case)
    assert name not in report["parameters"]
    assert report.figures()["data"].axes[0].lines[0].get_ydata()[[0, -1]] == pytest.approx([1, 2])


def test_a_long_table_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 2)
    with pytest.raises(fvepp.InputError, match="over 2 rows"):
        values(entry(tmp_path, SAVED["plain"]))
