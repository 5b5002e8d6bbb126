"""Outlines from a GIS, generated here. Their areas are checked against geodesic ones."""

import json
import shutil
import socket
import zipfile

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from helpers import ROOT, command, final, scalar, write_case
from pyproj import Geod, Transformer

import fvepp
from fvepp.case.case import load
from fvepp.gis.outline import read_outline
from fvepp.habitat.mending import _cotangents
from fvepp.habitat.mesh import components, faces, measures, row_keys
from fvepp.habitat.of_case import case_mesh
from fvepp.habitat.shore import simplified
from fvepp.runtime import limits

EARTH = Geod(ellps="WGS84")


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


LAKE = box(10, 50, 10.1, 50.1)


def area(*rings):
    """In km², of the first ring less the others, with edges straight in degrees."""
    each = [EARTH.geometry_area_perimeter(shapely.Polygon(r).segmentize(0.005))[0] for r in rings]
    return (2 * abs(each[0]) - np.abs(each).sum()) / 1e6


def geojson(folder, *features, **more):
    """A feature is a list of rings, or those and its properties."""
    pairs = [one if isinstance(one, tuple) else (one, {}) for one in features]
    listed = [
        {
            "type": "Feature",
            "properties": own,
            "geometry": {"type": "Polygon", "coordinates": rings},
        }
        for rings, own in pairs
    ]
    path = folder / "lake.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed, **more}))
    return path


def layer(path, polygons, crs, name=None, labels=None):
    fields = ([np.array(labels, object)], ["SUBDOMAIN"]) if labels else ([], [])
    shapes = shapely.to_wkb(polygons)
    pyogrio.raw.write(path, shapes, *fields, geometry_type="Polygon", crs=crs, layer=name)
    return path


def in_utm(ring):
    forward = Transformer.from_crs(4326, 32632, always_xy=True).transform
    return shapely.transform(shapely.Polygon(ring).segmentize(0.01), forward, interleaved=False)


def meshed(path, h=1, **keys):
    return case_mesh(load(scalar(0, domain={"file": path, "h": h, **keys})))


def said(mesh, words):
    return any(words in note for note in mesh.notes)


def coast(count, seed=0):
    """Ragged at every scale."""
    random, waves = np.random.default_rng(seed), np.arange(count // 2 + 1)
    spectrum = np.exp(2j * np.pi * random.uniform(size=len(waves))) / (waves + 3) ** 1.1
    radius = np.exp(0.3 * count * np.fft.irfft(spectrum))
    turn = 0.3 * radius * np.exp(2j * np.pi * np.arange(count) / count)
    return np.column_stack([1.5 * turn.real - 4, turn.imag + 48]).tolist()


ZIGZAG = [[10.1 + 0.004 * (-1) ** k, 50 + k / 110] for k in range(12)]
TOUCHING = [box(10.02, 50.02, 10.05, 50.05), box(10.05, 50.05, 10.08, 50.08)]
WEST, EAST = [[10, 50], *ZIGZAG, [10, 50.1]], [[10.15, 50], [10.15, 50.1], *ZIGZAG[::-1]]
SPIKE = [*LAKE[:2], [10.2, 50], LAKE[1], *LAKE[2:]]
OUTLINES = {
    "islands that touch": ([[LAKE, *TOUCHING]], area(LAKE, *TOUCHING)),
    "two basins": (
        [([WEST], {"name": "w"}), ([EAST], {"name": "e"})],
        area(box(10, 50, 10.15, 50.1)),
    ),
    "an empty feature": ([[LAKE], []], area(LAKE)),
    "a spike": ([[SPIKE]], area(LAKE)),
    "twice": ([[LAKE], [LAKE[::-1]]], area(LAKE)),
    "an overlap": ([[LAKE], [box(10.08, 50, 10.15, 50.1)]], area(box(10, 50, 10.15, 50.1))),
    "a hairline": ([[LAKE], [box(10.100005, 50, 10.15, 50.1)]], area(box(10, 50, 10.15, 50.1))),
    "an island over the shore": (
        [[LAKE, box(10.08, 50.02, 10.12, 50.05)]],
        area(LAKE, box(10.08, 50.02, 10.1, 50.05)),
    ),
}


@pytest.mark.parametrize("kind", OUTLINES)
def test_an_outline_is_one_habitat_of_its_geodesic_area(tmp_path, kind):
    features, expected = OUTLINES[kind]
    mesh = meshed(geojson(tmp_path, *features))
    assert mesh.volumes.sum() == pytest.approx(expected, rel=1e-5)
    assert components(mesh.cells, len(mesh.points)).max() == 0
    assert np.bincount(mesh.exterior.ravel()).max() == 2  # no way through where shores touch


def test_an_island_that_touches_the_shore_has_its_own_side(tmp_path):
    island = [[10, 50], [10.02, 50.05], [10.05, 50.02]]
    mesh = meshed(geojson(tmp_path, [LAKE, island]))
    for side, ring in (("outer", LAKE), ("hole1", island)):
        length = EARTH.polygon_area_perimeter(*np.transpose(ring))[1] / 1000
        assert measures(mesh.points, mesh.sides[side]).sum() == pytest.approx(length, rel=1e-3)


def test_long_edges_follow_the_parallels_and_keep_a_reserve_inside(tmp_path):
    lake, reserve = box(-92, 46, -76, 49), box(-85, 46.05, -83, 46.25)
    mesh = meshed(geojson(tmp_path, [lake], ([reserve], {"subdomain": "reserve"})), 40)
    assert mesh.volumes.sum() == pytest.approx(area(lake), rel=1e-6)
    assert mesh.volumes[mesh.zones["reserve"]].sum() == pytest.approx(area(reserve), rel=1e-3)
    assert not said(mesh, "distorts")
    assert said(meshed(geojson(tmp_path, [box(0, 0, 40, 40)]), 500), "distorts")


@pytest.mark.parametrize("properties", [{"name": "ring"}, {"subdomain": 0}])
def test_a_reserve_round_an_island_leaves_the_island(tmp_path, properties):
    island, ring = box(10.02, 50.02, 10.08, 50.08), box(10.015, 50.015, 10.085, 50.085)
    outline = read_outline(geojson(tmp_path, [LAKE, island], ([ring], properties)), None, None)
    assert outline.shape.area == pytest.approx(area(LAKE, island), rel=1e-4)
    assert len(outline.zones) == 1


def test_another_datum(tmp_path):
    ring, crs = box(149.3, -35.2, 149.5, -35), {"type": "name", "properties": {"name": "EPSG:4283"}}
    assert meshed(geojson(tmp_path, [ring], crs=crs), 3).volumes.sum() == pytest.approx(area(ring))


@pytest.mark.parametrize("suffix", [".shp", ".zip", ".gpkg"])
def test_a_projected_file_with_a_subdomain_on_its_shore(tmp_path, suffix):
    bay, keys = box(10, 50.02, 10.04, 50.06), {}
    path = tmp_path / f"lac é{suffix.replace('.zip', '.shp')}"
    layer(path, [in_utm(LAKE), in_utm(bay)], "EPSG:32632", "lac é", [None, "bay"])
    if suffix == ".zip":
        parts, path = list(tmp_path.iterdir()), tmp_path / "all.zip"
        with zipfile.ZipFile(path, "w") as archive:
            for part in parts:
                archive.write(part, f"folder/{part.name}")
            archive.writestr("__MACOSX/folder/._lac.shp", "")
    if suffix == ".gpkg":
        layer(path, [in_utm(bay)], "EPSG:32632", "other")
        with pytest.raises(fvepp.InputError, match=r"lac é, other.*domain\.layer"):
            meshed(path)
        keys = {"layer": "lac é"}
    mesh = meshed(path, **keys)
    assert mesh.volumes.sum() == pytest.approx(area(LAKE), rel=1e-5)
    assert mesh.volumes[mesh.zones["bay"]].sum() == pytest.approx(area(bay), rel=1e-3)
    assert mesh.volumes.min() > 0.02  # no sliver between the two shores


def test_a_missing_coordinate_system_is_never_guessed(tmp_path):
    path = layer(tmp_path / "plot.shp", [shapely.box(0, 0, 5, 4)], "EPSG:32632")
    (tmp_path / "plot.prj").unlink()
    with pytest.raises(fvepp.InputError, match=r"domain\.crs"):
        meshed(path)
    assert meshed(path, crs="local").volumes.sum() == pytest.approx(20)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (
            [[[[10, 50], [11, 51], [11, 50], [10, 51]]]],
            "crosses itself, near longitude 10.5, latitude 50.5",
        ),
        (
            [[LAKE, box(11, 50, 11.2, 50.2)]],
            "hole 1 does not lie inside the habitat, near longitude 11.1",
        ),
        ([[LAKE], [TOUCHING[0]]], "inside another, near longitude 10.035"),
        ([[box(50, 120, 51, 121)]], "swapped"),
        ([], "no Polygon"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_place(tmp_path, features, message):
    with pytest.raises(fvepp.InputError, match=message):
        meshed(geojson(tmp_path, *features))


@pytest.mark.parametrize("seed", range(2))
def test_a_ragged_coast_follows_h_and_stays_delaunay(tmp_path, seed):
    ring = coast(6000, seed)
    mesh = meshed(geojson(tmp_path, [ring]), 3)
    assert mesh.volumes.sum() == pytest.approx(area(ring), rel=1e-3)
    assert len(mesh.points) < 3 * area(ring) / 3**2
    edge = np.unique(row_keys(np.sort(faces(mesh.cells, 2))), return_inverse=True)[1]
    assert np.bincount(edge, _cotangents(mesh.points, mesh.cells)[:, ::-1].ravel()).min() > -1e-9


@pytest.mark.parametrize("seed", range(6))
def test_subdomains_that_cross_a_ragged_shore_keep_their_area(tmp_path, seed):
    zones = {"north": box(-6, 48.05, -2, 49), "mid": box(-4.2, 47, -3.9, 48.05)}
    features = [([ring], {"subdomain": name}) for name, ring in zones.items()]
    outline = read_outline(geojson(tmp_path, [coast(1500, seed)], *features), None, None)
    for name, zone in simplified(outline, outline.zones, 2 + seed).zones.items():
        assert zone.area == pytest.approx((outline.zones[name] & outline.shape).area, rel=0.02)


def test_a_cap_round_a_pole(tmp_path):
    mesh = meshed(geojson(tmp_path, [box(-180, -90, 180, -80)]), 200)
    rim = EARTH.polygon_area_perimeter(np.linspace(0, 360, 3000), np.full(3000, -80))
    assert mesh.volumes.sum() == pytest.approx(abs(rim[0]) / 1e6, rel=1e-4)
    assert measures(mesh.points, mesh.exterior).sum() == pytest.approx(rim[1] / 1000, rel=0.01)


def test_what_simplifying_loses_is_said_and_a_channel_keeps_its_width(tmp_path):
    rock, channel = box(10.05, 50.05, 10.051, 50.051), box(10.1, 50.05, 10.13, 50.0509)
    creek = box(9.96, 50.05, 10, 50.0502)
    path = geojson(tmp_path, [LAKE, rock], [channel], [creek], [box(10.13, 50, 10.2, 50.1)])
    mesh = meshed(path)
    assert said(mesh, "1 island(s)") and said(mesh, "1 narrow inlet") and said(mesh, "0.1 wide")
    assert components(mesh.cells, len(mesh.points)).max() == 0
    with pytest.raises(fvepp.InputError, match="hole1: that side is empty"):
        fvepp.check(scalar(0, domain={"file": path, "h": 1}, boundary={"hole1": {"value": 0}}))


def test_places_in_degrees_on_two_ranks_and_as_geotiff(tmp_path):
    probes = {"buoy": {"lon": 10.03, "lat": 50.07}, "km": [1, 2]}
    domain = {"file": geojson(tmp_path, [LAKE]).name, "h": 1}
    case = scalar(0, "lon + 2*lat", domain=domain, output={"probes": probes, "picture": False})
    command("run", write_case(tmp_path, case), "--out", tmp_path / "r", ranks=2)
    result = fvepp.Result(tmp_path / "r")
    assert result.series["u_at_buoy"][0] == pytest.approx(110.17, abs=1e-5)
    lon, lat, _ = EARTH.fwd(10.05, 50.05, np.degrees(np.arctan2(1, 2)), 1000 * 5**0.5)
    assert result.series["u_at_km"][0] == pytest.approx(lon + 2 * lat, abs=1e-5)
    with rasterio.open(result.export(tmp_path / "u.tif", pixel=0.05)) as file:
        place = Transformer.from_crs(4326, file.crs.to_wkt(), always_xy=True).transform(
            10.03, 50.07
        )
        assert next(file.sample([place]))[0] == pytest.approx(110.17, abs=1e-3)
        assert file.read(1, masked=True).count() * 0.05**2 == pytest.approx(area(LAKE), rel=0.01)
    [axes] = result.figure().axes[:1]
    assert "10.05°E" in [label.get_text() for label in axes.get_xticklabels()]
    assert axes.artists[0].txt_label.get_text() == "2 km"
    with pytest.raises(fvepp.InputError, match="needs a geographic habitat"):
        fvepp.check(scalar(0, "lat"))


def test_check_draws_the_named_parts(tmp_path):
    path = geojson(tmp_path, [LAKE, TOUCHING[0]], ([TOUCHING[1]], {"subdomain": "$a_b$"}))
    figure = fvepp.check(scalar(0, domain={"file": path, "h": 1})).figures()["habitat"]
    labels = [entry.get_text() for entry in figure.legends[0].texts]
    assert labels[:3] == [r"inside(\$a_b\$): 9.89%", "outer", "hole1"]


def test_resuming_notices_a_changed_outline_and_bears_a_moved_one(tmp_path):
    path = geojson(tmp_path, [LAKE])
    case = scalar(0, "lon > 10.05", 1, 1, {"file": path, "h": 1.5}, output={"picture": False})
    first = fvepp.run(case, out=tmp_path / "r").points
    with pytest.raises(fvepp.InputError, match="the mesh has changed"):
        fvepp.run(case, "domain.h=1", out=tmp_path / "r", resume=True)
    geojson(tmp_path, [LAKE, TOUCHING[0]])
    with pytest.raises(fvepp.InputError, match="the mesh has changed"):
        fvepp.run(case, out=tmp_path / "r", resume=True)
    path.unlink()
    result = fvepp.run(case, "time.end=2", out=tmp_path / "r", resume=True)
    assert result.times[-1] == 2 and (result.points == first).all()


def test_a_released_result_on_an_outline_keeps_its_mesh_and_its_probe(tmp_path):
    shutil.copytree(ROOT / "tests/stored/lake-1", tmp_path, dirs_exist_ok=True)
    case, before = tmp_path / "lake.toml", fvepp.Result(tmp_path / "result")
    points, probe = before.points, before.series["u_at_buoy"][-1]
    fresh = fvepp.run(case)
    assert len(fresh.points) != len(points)
    assert fresh.series["u_at_buoy"][-1] == pytest.approx(probe, rel=1e-3)
    # The same corner, by the released projection and by this one.
    corner = fresh.frame.place(np.array([[10.0, 50.0]]))
    assert np.linalg.norm(points - corner, axis=1).min() < 1e-3
    with pytest.raises(fvepp.InputError, match="the mesh has changed"):
        fvepp.run(case, "domain.h=0.5", out=tmp_path / "result", resume=True)
    for end in (0.2, 0.3):
        result = fvepp.run(case, {"time.end": end}, out=tmp_path / "result", resume=True)
    assert result.times[-1] == 0.3 and (result.points == points).all()
    assert final(fvepp.run(tmp_path / "result/case.toml")) == pytest.approx(final(result), rel=1e-4)


def test_no_reader_follows_an_address_or_passes_its_limit(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a"
        vector = f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>/vsicurl/{address}'
        raster = f'<VRTDataset rasterXSize="2" rasterYSize="2"><SourceFilename>/vsicurl/{address}'
        for name, text in (("a.gpkg", vector), ("a.shp", vector), ("a.tif", raster)):
            (tmp_path / name).write_text(text)
        linked = geojson(tmp_path, [LAKE], crs={"type": "link", "properties": {"href": address}})
        for path in (tmp_path / "a.gpkg", tmp_path / "a.shp", linked):
            with pytest.raises(fvepp.InputError, match=r"is not a|coordinate system"):
                meshed(path)
        with pytest.raises(fvepp.InputError, match="not a GeoTIFF"):
            load(scalar("K", data={"K": tmp_path / "a.tif"}))
        with pytest.raises(BlockingIOError):
            server.accept()
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.shp", bytes(100_000))
    monkeypatch.setattr(limits, "OUTLINE_BYTES", 10_000)
    with pytest.raises(fvepp.InputError, match="unpacked, is over 10,000 bytes"):
        meshed(tmp_path / "a.zip")


def test_a_case_without_gis_loads_none_of_its_libraries():
    script = (
        "import sys, fvepp; fvepp.check({'model': 'lotka-volterra', 'time': {'end': 1},"
        "'domain': {'shape': 'hexagon', 'side': 3, 'h': 1}});"
        "print({'shapely', 'pyproj', 'pyogrio', 'rasterio', 'meshio'} & set(sys.modules))"
    )
    assert command(program=("-c", script))[0] == "set()\n"
