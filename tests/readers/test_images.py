"""Images as people save them give the same cells as the plain array, or a clear refusal."""

import locale

import numpy as np
import PIL.Image
import pytest
import pyvista
import tifffile
from helpers import solve
from scipy.ndimage import label

import radheat_dolfinx as rh
from radheat_dolfinx.geometry.generated.grids import box_domain
from radheat_dolfinx.geometry.image_domain import image_domain

PICTURE = np.zeros((16, 24), np.uint8)  # as it is seen: row 0 at the top
PICTURE[:8, :8] = PICTURE[8:, 8:16] = 255
VOLUME = np.arange(12 * 4 * 5).reshape(12, 4, 5).astype(np.uint8)


def read(path, **keys):
    domain = image_domain(rh.Image(file=path, voxel_size=1, **keys))
    return domain.labels.reshape(domain.grid[::-1])


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [(s, m) for s in ("png", "bmp", "tif") for m in ("1", "L", "P", "RGB", "RGBA")]
    + [("PNG", "LA"), ("jpg", "L"), ("jpeg", "RGB")],
)
def test_pictures(tmp_path, suffix, mode):
    PIL.Image.fromarray(PICTURE).convert(mode).save(path := tmp_path / f"a.{suffix}", quality=100)
    np.testing.assert_array_equal(read(path), PICTURE[::-1])


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_sixteen_bits_are_kept(tmp_path, suffix):
    deep = PICTURE.astype(np.uint16) * 201 + 1
    PIL.Image.fromarray(deep).save(path := tmp_path / f"a.{suffix}")
    np.testing.assert_array_equal(read(path), deep[::-1])


def test_a_palette_gives_the_greys_that_are_seen(tmp_path):
    picture = PIL.Image.fromarray(PICTURE // 255).convert("P")
    picture.putpalette([200, 200, 200, 30, 30, 30])
    for name in ("a.png", "a.bmp", "a.tif"):
        picture.save(tmp_path / name)
        np.testing.assert_array_equal(read(tmp_path / name), np.where(PICTURE, 30, 200)[::-1])


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "lzw"}, {"compression": "zlib"}, {"imagej": True}, {"byteorder": ">"}],
)
def test_tiff_stacks(tmp_path, options):
    tifffile.imwrite(path := tmp_path / "a.tif", VOLUME, **options)
    np.testing.assert_array_equal(read(path), VOLUME[:, ::-1])
    np.testing.assert_array_equal(read(path, slice=7), VOLUME[7, ::-1])
    np.testing.assert_array_equal(
        read(path, crop=[[1, 4], [0, 2], [3, 9]]), VOLUME[3:9, 1::-1, 1:4]
    )


def test_a_folder_of_slices_is_read_in_natural_order(tmp_path):
    for number, page in enumerate(VOLUME, 1):
        PIL.Image.fromarray(page).save(tmp_path / f"slice{number}.png")
    (tmp_path / "scan.log").write_text("notes")
    np.testing.assert_array_equal(read(tmp_path), VOLUME[:, ::-1])
    (tmp_path / "slice5.png").unlink()
    with pytest.raises(rh.CaseError, match="missing slices"):
        read(tmp_path)


def save_with_vtk(path, binary):
    grid, own_locale = pyvista.ImageData(dimensions=(6, 5, 13)), locale.setlocale(locale.LC_ALL)
    grid.cell_data["grey"] = VOLUME.ravel()
    grid.save(path, binary=binary)
    locale.setlocale(locale.LC_ALL, own_locale)  # which VTK 9.4 resets


@pytest.mark.parametrize("name", ["a.npy", "a.raw", "a.vtk", "text.vtk", "a.vti"])
def test_volumes(tmp_path, name):
    path, keys = tmp_path / name, {}
    if name == "a.npy":
        np.save(path, np.asfortranarray(VOLUME))
    elif name == "a.raw":
        VOLUME.astype(">u2").tofile(path)
        keys = {"shape": (5, 4, 12), "dtype": ">u2"}
    else:
        save_with_vtk(path, binary=name != "text.vtk")
    encoding = locale.getencoding()
    np.testing.assert_array_equal(read(path, **keys), VOLUME)
    assert locale.getencoding() == encoding
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(rh.CaseError, match=name):
        read(path, **keys)


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_text_vtk_from_an_editor(tmp_path, encoding, end):
    save_with_vtk(path := tmp_path / "a.vtk", binary=False)
    path.write_bytes(path.read_text().replace("\n", end).encode(encoding))
    np.testing.assert_array_equal(read(path), VOLUME)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.bmp", "a.tif"])
@pytest.mark.parametrize("share", [0, 0.6])
def test_cut_and_empty_pictures_are_refused(tmp_path, name, share):
    pages = [
        PIL.Image.fromarray(p)
        for p in np.random.RandomState(0).randint(0, 255, (4, 64, 64), np.uint8)
    ]
    more = {"save_all": True, "append_images": pages[1:]} if name == "a.tif" else {}
    pages[0].save(path := tmp_path / name, **more)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(rh.CaseError, match="copy it again"):
        read(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("1.5,2,3\n4,5,-6e-1\n", "utf-8"),
        ("1.5, 2, 3\r\n4, 5, -0.6\r\n", "utf-8-sig"),
        ("1,5;2;3\n4;5;-0,6\n", "cp1252"),
        ("Wärmeleitfähigkeit;;\n;;\n1,5;2;3\n;;\n4;5;-0,6\n;;\n", "cp1252"),
        ("1,5\t2\t3\r\n4\t5\t-0,6", "utf-16"),
        ("# scan 3\n  1.5   2  3\n\n  4  5 -0.6\n", "utf-8"),
        ('"1,5","2","3"\n"4","5","-0,6"\n', "utf-8"),
        ("a,b,c\n1.5,2,3,\n4,5,-0.6,\n", "utf-8"),
        ("1,5 2 3\n4 5 -0,6\n", "utf-8"),
    ],
)
def test_text_grids(tmp_path, text, encoding):
    (path := tmp_path / "a.csv").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read(path), [[4, 5, -0.6], [1.5, 2, 3]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n4,5\n7,8,9\n", "line 2 has 2 values"),
        ("1,2,3\n4,,6\n", "line 2"),
        ("1,2,x\n4,5,6\n", "line 1"),
        ("1,250;2\n3;4,000\n", "two ways"),
        ("0,1,2,3\n5,5,5,5\n", "column numbers"),
        (",a,b\n0,5,5\n1,5,5\n2,5,5\n3,5,5\n", "row numbers"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9\n", "line 1 holds '#DIV/0!'"),
        ("#N/A,#N/A,3\n4,5,6\n7,8,9\n", "line 1 holds '#N/A'"),
        ("1;2;3\n#WERT!;5;6\n7;8;9\n", "line 2 holds '#WERT!'"),
        ("1,2,3\n4,5,6\n####,8,9\n", "line 3 holds '####'"),
        ("1,nan\n3,4\n", "NaN"),
    ],
)
def test_doubtful_text_grids_are_refused(tmp_path, text, cause):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(rh.CaseError, match=cause):
        read(path)


def heated(geometry):
    """The hottest point of a body whose only poor conductor is phase 1."""
    materials = {
        "a": {"phase": 0, "conductivity": 1e4},
        "b": {"phase": (1, 255), "conductivity": 1},
    }
    case = rh.Case(
        geometry=geometry,
        materials=materials,
        problem={"source": 1},
        boundary={"all": {"temperature": 0}},
    )
    result = solve(case)
    return result.points[result.mean[-1].argmax()].tolist()


def test_axis_order_from_file_to_result(tmp_path):
    picture = np.zeros((8, 12), np.uint8)
    picture[1:3, 2:4] = 200  # near the top left
    PIL.Image.fromarray(picture).save(tmp_path / "a.png")
    assert heated(rh.Image(file=tmp_path / "a.png", voxel_size=(1, 10))) == [3, 60]
    volume = np.zeros((6, 8, 12), np.uint8)
    volume[3:5, 1:3, 7:9] = 1
    np.save(tmp_path / "a.npy", volume)
    assert heated(rh.Image(file=tmp_path / "a.npy", voxel_size=1)) == [8, 2, 4]
    tifffile.imwrite(tmp_path / "a.tif", volume)
    assert heated(rh.Image(file=tmp_path / "a.tif", voxel_size=1)) == [8, 6, 4]


def test_every_value_needs_exactly_one_material():
    geometry = rh.Image(array=[[0, 90], [128, 255]], size=(1, 1))
    for phases, message in (
        ((0, (128, 255)), "no material covers the value.s. 90"),
        (((0, 90), (90, 255)), "also covers"),
    ):
        materials = {
            name: {"phase": p, "conductivity": 1} for name, p in zip("ab", phases, strict=True)
        }
        with pytest.raises(rh.CaseError, match=message + ".*0, 90, 128, 255"):
            solve(rh.Case(geometry=geometry, materials=materials))


def test_separate_discs_stay_separate_on_the_grid():
    discs = rh.example("discs").geometry
    for overlap in (False, True):
        phases = box_domain(discs.replace(overlap=overlap)).labels.reshape(100, 100)
        assert (label(phases, np.ones((3, 3)))[1] == 40) != overlap


@pytest.mark.parametrize(
    ("shape", "fractions"),
    [("square", (0.16, 0.064)), ("disc", (0.1257, 0.0335)), ("cross", (0.64, 0.352))],
)
def test_periodic_shapes(shape, fractions):
    for dimension, fraction in zip((2, 3), fractions, strict=True):
        box = rh.Periodic(
            size=(2,) * dimension, cells=(80,) * dimension, period=1, shape=shape, width=0.4
        )
        assert box_domain(box).labels.mean() == pytest.approx(fraction, rel=0.04)
