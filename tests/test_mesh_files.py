"""What .geo scripts say beside their shape, and tags as other programs write them."""

import meshio
import numpy as np
import pytest
from helpers import command, final, scalar, write_case

import fvepp
from fvepp.case.case import load
from fvepp.habitat.mesh import measures
from fvepp.habitat.of_case import case_mesh

PLATE = """
Point(1)={0,0,0,.3};Point(2)={2,0,0,.3};Point(3)={2,1,0,.3};Point(4)={0,1,0,.3};
Line(1)={1,2};Line(2)={2,3};Line(3)={4,3};Line(4)={1,4};
Curve Loop(1)={1,2,-3,-4};Plane Surface(1)={1};
Physical Curve("marée")={4};Physical Surface("lake")={1};
"""
CUT = 'SetFactory("OpenCASCADE");Rectangle(1)={0,0,0,2,2};Rectangle(2)={.5,.5,0,1,1};'
WATER = 'Physical Surface("water")={3};'
ISLAND = f"{CUT}BooleanDifference(3)={{Surface{{1}};Delete;}}{{Surface{{2}};}};{WATER}"
POINTS = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]], float)
TRIANGLES, ENDS = np.array([[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]), np.array([[0, 3], [2, 5]])


def meshed(path, text=None, **keys):
    if text:
        path.write_text(text, encoding="latin-1")
    return case_mesh(load(scalar(0, domain={"file": path, **keys})))


def sizes(mesh):
    sides = {name: measures(mesh.points, facets).sum() for name, facets in mesh.sides.items()}
    return sides | {name: mesh.volumes[cells].sum() for name, cells in mesh.zones.items()}


@pytest.mark.parametrize(
    ("script", "keys", "area", "note"),
    [
        (f"{PLATE}Plane Surface(2)={{1}};", {}, 2, "Surface 2, in no physical group, is left out"),
        (f"{CUT}BooleanDifference(3)={{Surface{{1}};}}{{Surface{{2}};}};{WATER}", {}, 3, "1, 2"),
        (ISLAND, {}, 4, "domain.only_named = true"),
        (ISLAND, {"only_named": True}, 3, "left out"),
        (
            f"{PLATE}Transfinite Curve{{1:4}}=3;Transfinite Surface{{1}};",
            {"h": 0.05},
            2,
            "no effect",
        ),
        (f"{PLATE}Rotate{{{{1,0,0}},{{0,0,0}},Pi/2}}{{Surface{{1}};}}", {}, 2, "was turned"),
    ],
    ids=["twice", "overlap", "island", "only named", "transfinite", "upright"],
)
def test_a_script_has_its_area_and_says_why(tmp_path, script, keys, area, note):
    mesh = meshed(tmp_path / "a.geo", script + "\n", **keys)
    assert mesh.volumes.sum() == pytest.approx(area)
    assert any(note in own for own in mesh.notes)


def test_a_script_that_includes_scales_saves_and_exits(tmp_path):
    (tmp_path / "plate.geo").write_text(PLATE, encoding="utf-8")
    script = 'Include "plate.geo"; Mesh.ScalingFactor=1000; // é\nMesh 2;Save "a.msh";Exit;Oops\n'
    mesh = meshed(tmp_path / "a.geo", script, h=150)
    assert sizes(mesh) == pytest.approx({"marée": 1e3, "lake": 2e6})
    assert mesh.spacing == pytest.approx(150, rel=0.15)
    assert not (tmp_path / "a.msh").exists()


def test_sheets_that_overlap_are_refused(tmp_path):
    with pytest.raises(fvepp.InputError, match="on top of others"):
        meshed(tmp_path / "a.geo", CUT + "\n")


def test_a_change_in_an_included_script_is_seen(tmp_path):
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE");\nInclude "size.geo";\nRectangle(1)={0,0,0,L,1};\n'
    )
    for length in (2, 3):
        (tmp_path / "size.geo").write_text(f"L={length};\n")
        case = scalar(0, 1, domain={"file": tmp_path / "a.geo", "h": 0.5})
        assert fvepp.run(case).points[:, 0].max() == pytest.approx(length)


def test_a_periodic_script_on_two_ranks_and_again_from_its_result(tmp_path):
    (tmp_path / "a.geo").write_text(f"{PLATE}Periodic Curve{{2}}={{4}} Translate{{2,0,0}};\n")
    domain = {"file": "a.geo", "h": 0.08}
    case = write_case(
        tmp_path, scalar(0, "1 + sin(pi*x)", 0.1, 1, domain, output={"picture": False})
    )
    command("run", case, "--out", tmp_path / "r", ranks=2)
    result = fvepp.Result(tmp_path / "r")
    exact = 1 + np.exp(-0.1 * np.pi**2) * np.sin(np.pi * result.points[:, 0])
    assert result.field("u") == pytest.approx(exact, abs=3e-3)
    assert final(fvepp.run(tmp_path / "r/case.toml")) == pytest.approx(final(result), abs=1e-9)
    with pytest.raises(fvepp.InputError, match="side is empty"):
        fvepp.check(case, {"species.u.boundary.marée.value": 0})
    wave = {"species.u.reaction": "1 + cos(pi*x + 1) - u"}
    peak = 1 + 1 / (1 + np.pi**2)  # walls would distort it
    assert fvepp.analyze(case, wave)["state"]["max"]["u"] == pytest.approx(peak, abs=3e-3)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_scaled_periodic_mesh_file(tmp_path, version):
    ties = "Periodic Curve{2}={4} Translate{2,0,0};Mesh.ScalingFactor=10;Physical Curve(7)={2};"
    (tmp_path / "save.geo").write_text(
        f'{PLATE}{ties}Mesh.MshFileVersion={version};Mesh 2;Save "a.msh";\n'
    )
    meshed(tmp_path / "a.geo", 'Include "save.geo";\n')
    mesh = meshed(tmp_path / "a.msh")
    assert (mesh.volumes.sum(), *mesh.periods) == pytest.approx((200, 20, 0))


@pytest.mark.parametrize("binary", [False, True])
def test_tags_by_element_and_a_latin_1_name(tmp_path, binary):
    tags = {"gmsh:physical": [[1, 2], [3, 3, 0, 0]], "gmsh:geometrical": [[0, 0], [0] * 4]}
    names = {"left": [1, 1], "right": [2, 1], "rXserve": [3, 2]}
    cells, path = [("line", ENDS), ("triangle", TRIANGLES)], tmp_path / "a.msh"
    points = np.pad(POINTS, [(0, 0), (0, 1)])
    meshio.gmsh.write(
        path, meshio.Mesh(points, cells, cell_data=tags, field_data=names), "2.2", binary
    )
    path.write_bytes(path.read_bytes().replace(b"rXserve", b"r\xe9serve"))
    mesh = meshed(path)
    assert sizes(mesh) == {"left": 1, "right": 1, "réserve": 1} and mesh.volumes.sum() == 2


def test_arrays_of_tags_are_kept_apart_and_sides_come_from_a_second_file(tmp_path):
    arrays = {"depth": [[2.0, 2.0, 1.0, 5.0]], "zone": [[1, 1, 2, 2]]}
    meshio.Mesh(POINTS, [("triangle", TRIANGLES)], cell_data=arrays).write(tmp_path / "a.xdmf")
    turned = meshio.Mesh(POINTS[::-1], [("line", 5 - ENDS)], cell_data={"name": [[7, 8]]})
    turned.write(tmp_path / "b.xdmf", data_format="XML")
    mesh = meshed(tmp_path / "a.xdmf", boundaries=tmp_path / "b.xdmf")
    assert {"1": 1, "zone_2": 1, "depth_1": 0.5, "7": 1}.items() <= sizes(mesh).items()
    assert mesh.points[mesh.sides["8"], 0].min() == 2
    turned.points = turned.points + 0.1
    turned.write(tmp_path / "b.xdmf")
    with pytest.raises(fvepp.InputError, match="does not fit the mesh"):
        meshed(tmp_path / "a.xdmf", boundaries=tmp_path / "b.xdmf")


def test_second_order_cells_with_their_sides(tmp_path):
    points = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]]
    cells = [("line3", [[0, 1, 3], [1, 2, 4]]), ("triangle6", [range(6)])]
    meshio.Mesh(points, cells, cell_data={"tag": [[4, 5], [6]]}).write(tmp_path / "a.xdmf")
    assert sizes(meshed(tmp_path / "a.xdmf")) == pytest.approx({"4": 1, "5": 2**0.5, "6": 0.5})


def test_the_blocks_of_a_collection_are_joined(tmp_path):
    grids = "".join(
        '<Grid><Topology TopologyType="Triangle"><DataItem Dimensions="2 3">0 1 2 0 2 3</DataItem>'
        f'</Topology><Geometry GeometryType="XY"><DataItem Dimensions="4 2">{corners}</DataItem>'
        "</Geometry></Grid>"
        for corners in ("0 0 1 0 1 1 0 1", "1 0 3 0 3 1 1 1")
    )
    text = f'<Xdmf><Domain><Grid GridType="Collection">{grids}</Grid></Domain></Xdmf>'
    mesh = meshed(tmp_path / "a.xdmf", text)
    assert (mesh.volumes.sum(), len(mesh.points)) == (3, 6)


def test_two_meshes_from_dolfinx_each_keep_their_tags(tmp_path):
    from fvepp.system.compat import MPI, dolfinx

    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        for name, size in (("pond", 1), ("lake", 3)):
            mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [size, size]], [3, 3])
            mesh.name = name
            mesh.topology.create_connectivity(1, 2)
            left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 0))
            tags = dolfinx.mesh.meshtags(mesh, 1, left, np.full(len(left), size, np.int32))
            tags.name = f"{name}_sides"
            file.write_mesh(mesh)
            file.write_meshtags(tags, mesh.geometry, f"/Xdmf/Domain/Grid[@Name='{name}']/Geometry")
    first = meshed(tmp_path / "a.xdmf")
    assert sizes(first) == pytest.approx({"1": 1}) and "several meshes" in first.notes[0]
    assert sizes(meshed(tmp_path / "a.xdmf", layer="lake")) == pytest.approx({"3": 3})


@pytest.mark.parametrize("shape", [{"shape": "interval"}, {"shape": "square"}])
def test_the_stored_mesh_opens_in_meshio_and_pyvista(shape):
    domain = shape | {"size": 2, "h": 0.5, "subdomains": {'a <"b">': "x < 1"}}
    result = fvepp.run(scalar(0, domain=domain))
    read = meshio.read(result.folder / "mesh.xdmf")
    centres = result.points[result.cells, 0].mean(axis=1)
    assert (read.cell_data['a <"b">'][0] == (centres < 1)).all()
    assert (read.point_data["left"] == (result.points[:, 0] == 0)).all()
    pytest.importorskip("vtkmodules.vtkIOXdmf2")
    grid = pytest.importorskip("pyvista").read(result.folder / "mesh.xdmf")
    assert grid.n_cells == len(result.cells) and (grid["left"] == read.point_data["left"]).all()
