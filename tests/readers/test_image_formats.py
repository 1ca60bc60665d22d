"""Scans, workbooks and tables give the plain array, or name the key that settles a doubt."""

import sys

import h5py
import nibabel
import nrrd
import numpy as np
import openpyxl
import PIL.Image
import pytest
import scipy.io
import tifffile
from helpers import solve

import radheat_dolfinx as rh
from radheat_dolfinx.geometry.image_domain import image_domain
from radheat_dolfinx.remarks import Remarks

HYPER = np.arange(2 * 3 * 2 * 6 * 5).reshape(2, 3, 2, 6, 5).astype(np.uint16)  # t, z, c, y, x
VOLUME = HYPER[0, :, 0].astype(np.uint8)


def read(path, warning=None, **keys):
    remarks, size = Remarks(), {} if "size" in keys else {"voxel_size": 1}
    domain = image_domain(rh.Image(file=path, **size | keys), remarks)
    assert [warning in said.text for said in remarks.warnings] == [True] * (warning is not None)
    return domain.labels.reshape(domain.grid[::-1])


def refused(path, key, **keys):
    with pytest.raises(rh.CaseError) as refusal:
        read(path, **keys)
    assert refusal.value.key == key and "damaged" not in refusal.value.reason
    return refusal.value.reason


def equal(found, exact):
    np.testing.assert_array_equal(found, exact, strict=False)
    assert found.shape == np.shape(exact)


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_channels_and_times(tmp_path, flavour):
    tifffile.imwrite(
        path := tmp_path / "a.tif", HYPER, metadata={"axes": "TZCYX"}, **{flavour: True}
    )
    refused(path, "frame", channel=1)
    refused(path, "channel", frame=1)
    refused(path, "channel", frame=1, channel=2)
    equal(read(path, frame=1, channel=1), HYPER[1, :, 1, ::-1])
    for letter, key in (("C", "channel"), ("T", "frame")):
        tifffile.imwrite(path, VOLUME, metadata={"axes": f"{letter}YX"}, **{flavour: True})
        assert 'axes = "zyx"' in refused(path, key)
        equal(read(path, **{key: 2}), VOLUME[2, ::-1])
        equal(read(path, axes="zyx"), VOLUME[:, ::-1])


def test_several_series(tmp_path):
    for volume in HYPER[:, :, 0]:
        tifffile.imwrite(path := tmp_path / "a.tif", volume, photometric="minisblack", append=True)
    refused(path, "series")
    equal(read(path, series=1), HYPER[1, :, 0, ::-1])
    for page in VOLUME:
        tifffile.imwrite(path := tmp_path / "page by page.tif", page, append=True)
    equal(read(path), VOLUME[:, ::-1])


@pytest.mark.parametrize("count", [3, 4])
def test_slices_that_look_like_colour(tmp_path, count):
    volume = HYPER.reshape(-1, 6, 5)[:count].astype(np.uint8)
    tifffile.imwrite(path := tmp_path / "a.tif", volume, photometric="rgb", planarconfig="separate")
    refused(path, "axes")
    equal(read(path, axes="zyx"), volume[:, ::-1])
    equal(read(path, size=(1, 1, 1)), volume[:, ::-1])
    equal(read(path, channel=1), volume[1, ::-1])
    if count == 3:
        grey = np.rint(np.tensordot([0.299, 0.587, 0.114], volume, 1))[::-1]
        equal(read(path, axes="cyx"), grey)
        equal(read(path, "axes", size=(1, 1)), grey)


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_extra_samples_are_channels(tmp_path, count):
    samples = HYPER.reshape(6, 5, -1)[..., :count]
    options = {"planarconfig": "contig", "extrasamples": ["unspecified"] * (count - 1)}
    tifffile.imwrite(path := tmp_path / "a.tif", samples, photometric="minisblack", **options)
    refused(path, "channel")
    equal(read(path, channel=1), samples[::-1, :, 1])


def test_ycbcr_signed_and_inverted(tmp_path):
    path, grey = tmp_path / "a.tif", np.kron([[30, 200]], np.ones((16, 16))).astype(np.uint8)
    PIL.Image.fromarray(grey).convert("YCbCr").save(path)
    equal(read(path), grey)
    tifffile.imwrite(path, np.dstack([grey] * 3), compression="jpeg")
    equal(read(path), grey)
    signed = grey.astype(np.int16) - 100
    tifffile.imwrite(path, signed)
    equal(read(path), signed)
    tifffile.imwrite(path, signed, photometric="miniswhite")
    equal(read(path), -1 - signed)
    tifffile.imwrite(path, grey, photometric="miniswhite")
    equal(read(path), 255 - grey)
    tifffile.imwrite(path, grey / 2, photometric="miniswhite")
    equal(read(path, "inverted"), grey / 2)


def test_an_animated_png(tmp_path):
    first, *others = map(PIL.Image.fromarray, VOLUME)
    first.save(path := tmp_path / "a.png", save_all=True, append_images=others)
    refused(path, "frame")
    equal(read(path, frame=2), VOLUME[2, ::-1])


def test_a_png_past_pillows_guard(tmp_path, monkeypatch):
    PIL.Image.fromarray(VOLUME[1]).save(path := tmp_path / "a.png")
    monkeypatch.setattr(PIL.Image, "MAX_IMAGE_PIXELS", 4)
    equal(read(path), VOLUME[1, ::-1])
    assert PIL.Image.MAX_IMAGE_PIXELS == 4


@pytest.mark.parametrize(
    "names",
    [
        [f"scan_z{z:03}_ch00" for z in range(12)],
        [f"2024_{z + 5}_of_12" for z in range(12)],
        [f"img_2.{z + 1}" for z in range(12)],
        [f"z{z / 4}mm" for z in range(12)],
        [f"{1000 - 7 * z - z % 3}_{z}" for z in range(12)],
    ],
    ids=lambda names: names[1],
)
def test_a_folder_finds_the_number_that_varies(tmp_path, names):
    volume = HYPER.reshape(12, 6, 5)
    for name, page in zip(names, volume, strict=True):
        PIL.Image.fromarray(page).save(tmp_path / f"{name}.png")
    equal(read(tmp_path), volume[:, ::-1])
    (tmp_path / f"{names[1]}.png").unlink()
    assert "missing slices" in refused(tmp_path, "file")


def test_a_folder_with_channels(tmp_path):
    for z, c in np.ndindex(3, 2):
        PIL.Image.fromarray(HYPER[0, z, c]).save(tmp_path / f"s_z{z}_ch{c:02}.tif")
    refused(tmp_path, "channel")
    equal(read(tmp_path, channel=1), HYPER[0, :, 1, ::-1])


def write_volume(path):
    """The volume with voxels of 2, 3 and 5 µm."""
    if ".nii" in path.name:
        image = nibabel.Nifti1Image(VOLUME.T, np.diag([2, 3, 5, 1]))
        image.header.set_xyzt_units("micron")
        image.to_filename(path)
    elif path.suffix in (".nrrd", ".nhdr"):
        header = {"space dimension": 3, "space directions": np.diag([2e-3, 3e-3, 5e-3])}
        nrrd.write(str(path), VOLUME.T, header | {"space units": ["mm"] * 3})
    elif path.suffix in (".mha", ".mhd"):
        header = "NDims = 3\nDimSize = 5 6 3\nElementSpacing = .002 .003 .005\n"
        header += "ElementType = MET_UCHAR\nElementDataFile = "
        path.with_suffix(".raw").write_bytes(VOLUME.tobytes())
        data = b"a.raw\n" if path.suffix == ".mhd" else b"LOCAL\n" + VOLUME.tobytes()
        path.write_bytes(header.encode() + data)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["angles"], file["entry/data"] = np.arange(9), VOLUME
            file["entry/data"].attrs["element_size_um"] = 5, 3, 2
    elif path.name == "a.ome.tif":
        sides = {f"PhysicalSize{x}": side for x, side in zip("XYZ", (2, 3, 5), strict=True)}
        tifffile.imwrite(path, VOLUME[:, ::-1], metadata={"axes": "ZYX", **sides})
    else:
        stated = {"axes": "ZYX", "unit": "\\u00B5m", "spacing": 5}
        tifffile.imwrite(
            path, VOLUME[:, ::-1], imagej=True, resolution=(1 / 2, 1 / 3), metadata=stated
        )


@pytest.mark.parametrize(
    "suffix", ["nii", "nii.gz", "nrrd", "nhdr", "mha", "mhd", "h5", "ome.tif", "tif"]
)
def test_volumes_with_their_voxel_size(tmp_path, suffix):
    write_volume(path := tmp_path / f"a.{suffix}")
    equal(read(path), VOLUME)
    case = rh.Case(
        geometry=rh.Image(file=path),
        materials={"a": {"conductivity": 1}},
        boundary={"xmin": {"temperature": 1}, "xmax": {"temperature": 0}},
    )
    result = solve(case)
    assert result.heat_flow["xmin"] == pytest.approx(18e-6 * 15e-6 / 10e-6)
    (said,) = result.warnings if "mh" in suffix else result.summary["notes"]
    assert "2e-06 × 3e-06 × 5e-06 m" in said
    if "hd" not in suffix:
        path.write_bytes(path.read_bytes()[: -20 if suffix[0] in "nm" else 400])
        with pytest.raises(rh.CaseError, match="copy it again"):
            read(path)


def test_no_unit_and_no_dpi_is_a_voxel_size(tmp_path):
    PIL.Image.fromarray(VOLUME[0]).save(tmp_path / "a.png", dpi=(300, 300))
    tifffile.imwrite(
        tmp_path / "a.tif", VOLUME[0], resolution=(80, 80), resolutionunit="centimeter"
    )
    tifffile.imwrite(tmp_path / "b.tif", VOLUME[0], imagej=True, metadata={"unit": "inch"})
    nibabel.Nifti1Image(VOLUME, np.eye(4)).to_filename(tmp_path / "a.nii")
    nrrd.write(str(tmp_path / "a.nrrd"), VOLUME, {"spacings": [1, 1, 1]})
    for path in tmp_path.iterdir():
        assert "voxel_size" in refused(path, "size", voxel_size=None)


def write_with_directions(path, directions, unit=None):
    """The volume, where `directions` has a row for the step along each of its x, y and z."""
    if path.suffix == ".nii":
        affine = np.eye(4)
        affine[:3, :3] = np.transpose(directions)
        nibabel.Nifti1Image(VOLUME.T, affine).to_filename(path)
    elif path.suffix == ".nrrd":
        nrrd.write(str(path), VOLUME.T, {"space dimension": 3, "space directions": directions})
    else:
        sides = np.linalg.norm(directions, axis=1)
        matrix = " ".join(map(str, (directions / sides[:, None]).ravel()))
        header = (
            f"ObjectType = Image\nNDims = 3\nTransformMatrix = {matrix}\nDimSize = 5 6 3\n"
            + (f"DistanceUnits = {unit}\n" if unit else "")
            + f"ElementSpacing = {' '.join(map(str, sides))}\n"
            + "ElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
        )
        path.write_bytes(header.encode() + VOLUME.tobytes())


def voxel_and_warnings(path):
    domain = image_domain(rh.Image(file=path), remarks := Remarks())
    return domain.extent / domain.grid, [said.text for said in remarks.warnings]


@pytest.mark.parametrize("name", ["a.nii", "a.nrrd", "a.mha", "spacings.nrrd"])
def test_a_voxel_size_without_a_unit_is_millimetres(tmp_path, name):
    write_with_directions(path := tmp_path / name, np.diag([0.5, 1, 2]))
    if name == "spacings.nrrd":
        nrrd.write(str(path), VOLUME.T, {"spacings": [0.5, 1, 2]})
    voxel, (warning,) = voxel_and_warnings(path)
    assert voxel == pytest.approx([5e-4, 1e-3, 2e-3]) and "millimetres" in warning


@pytest.mark.parametrize(("unit", "metres"), [("um", 1e-6), ("mm", 1e-3), ("cm", 1e-2)])
@pytest.mark.parametrize("sides", [(1, 1, 1), (2, 3, 5)])
def test_the_unit_of_a_meta_image(tmp_path, unit, metres, sides):
    write_with_directions(path := tmp_path / "a.mha", np.diag(sides), unit)
    voxel, warnings = voxel_and_warnings(path)
    assert voxel == pytest.approx(metres * np.array(sides)) and not warnings
    write_with_directions(path, np.diag(sides), "pixel")
    refused(path, "size", voxel_size=None)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r"))
    assert "CR alone" in refused(path, "file")


@pytest.mark.parametrize("name", ["a.nii", "a.nrrd", "a.mha"])
@pytest.mark.parametrize(
    ("directions", "said"),
    [
        (np.diag([2, 3, 5]), None),
        (np.diag([2, -3, 5]), "array's y runs along -y."),
        ([[0, 2, 0], [0, 0, 3], [-5, 0, 0]], "x runs along +y, y runs along +z, z runs along -x"),
        ([[4, 3, 0], [-3, 4, 0], [0, 0, 5]], "x runs 37° off +x, y runs 37° off +y."),
    ],
)
def test_flipped_and_swapped_axes_are_reported(tmp_path, name, directions, said):
    write_with_directions(path := tmp_path / name, np.array(directions, float))
    equal(read(path, said), VOLUME)
    equal(read(path, axes="zyxc" if name == "a.mha" else "xyz"), VOLUME)


def test_a_nifti_file_with_no_directions_or_with_two_sizes(tmp_path):
    nibabel.Nifti1Image(VOLUME.T, None).to_filename(path := tmp_path / "a.nii")
    equal(read(path), VOLUME)
    image = nibabel.Nifti1Image(VOLUME.T, np.diag([2, 3, 5, 1]))
    image.header.set_xyzt_units("mm")
    image.header.set_zooms((1, 1, 1))
    image.to_filename(path)
    assert "2 × 3 × 5" in voxel_and_warnings(path)[1][0]


@pytest.mark.parametrize("name", ["a.dream3d", "a.nx", "a.dat", "a"])
def test_hdf5_with_any_suffix(tmp_path, name):
    with h5py.File(path := tmp_path / name, "w") as file:
        file["Volume/CellData/Phases"] = VOLUME[..., None]
        file["Volume/CellData/Mask"] = VOLUME > 3
    equal(read(path, dataset="Volume/CellData/Phases"), VOLUME)
    assert "Phases" in refused(path, "dataset")


def test_further_axes_of_volumes(tmp_path):
    nibabel.Nifti1Image(HYPER[:, :, 0].T, np.eye(4)).to_filename(path := tmp_path / "a.nii")
    refused(path, "frame")
    equal(read(path, frame=1), HYPER[1, :, 0])
    kinds = {"kinds": ["domain", "domain", "list", "domain"]}
    nrrd.write(str(path := tmp_path / "a.nrrd"), HYPER[0].T, kinds)
    equal(read(path, channel=1), HYPER[0, :, 1])
    np.save(path := tmp_path / "a.npy", HYPER.T)
    refused(path, "axes")
    equal(read(path, axes="xyczt", channel=1, frame=1), HYPER[1, :, 1])


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab(tmp_path, version):
    path, arrays = tmp_path / "a.mat", {"felt": VOLUME, "cut": VOLUME[1], "side": np.ones((1, 1))}
    if version == 5:
        scipy.io.savemat(path, arrays)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            file.update({name: values.T for name, values in arrays.items()})
    assert "felt" in refused(path, "dataset")
    equal(read(path, dataset="cut"), VOLUME[1])
    equal(read(path, "axes", dataset="felt"), VOLUME)
    equal(read(path, dataset="felt", axes="yxz"), VOLUME.transpose(2, 0, 1))


def test_workbooks(tmp_path, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    sheet = book.create_sheet("Felt")
    for row in (["conductivity"], [], [None, 1.25, 2, 1e-9], [None, 4, "5.5", 1 / 3]):
        sheet.append(row)
    book.save(path)
    exact = [[4, 5.5, 1 / 3], [1.25, 2, 1e-9]]
    equal(read(path), exact)
    book.active.append([7, 8])
    book.save(path)
    refused(path, "sheet")
    equal(read(path, sheet="felt"), exact)
    equal(read(path, sheet=2), exact)
    sheet["C4"] = "=1/0"
    book.save(path)
    assert "line 4" in refused(path, "file", sheet=2)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    assert "python-calamine" in refused(path, "file")


def table(tmp_path, rows, header="", separator=","):
    lines = [separator.join(map(str, row)) for row in rows]
    (path := tmp_path / "a.csv").write_text("\n".join([header, *lines]))
    return path


def test_a_table_of_points(tmp_path):
    order = np.random.RandomState(0).permutation
    flat = order([(0.1 * x, 5 + y, value) for (y, x), value in np.ndenumerate(VOLUME[1])])
    equal(read(table(tmp_path, flat, "x,y,k")), VOLUME[1])
    equal(read(table(tmp_path, flat[:, ::-1], "k;Y [m];X [m]", ";")), VOLUME[1])
    equal(read(table(tmp_path, flat, "% x y k", " ")), VOLUME[1])
    equal(read(table(tmp_path, flat), "table of points"), VOLUME[1])
    equal(read(table(tmp_path, flat), shape=(5, 6)), VOLUME[1])
    equal(read(table(tmp_path, flat), shape=(3, 30)), flat[::-1])
    assert "do not fill" in refused(table(tmp_path, flat[1:], "x,y,k"), "file")
    read(table(tmp_path, flat[1:]), "table of points")
    solid = order([(x, y, z, value, 7) for (z, y, x), value in np.ndenumerate(VOLUME)])
    refused(table(tmp_path, solid, "x,y,z,k,c"), "field")
    equal(read(table(tmp_path, solid, "x,y,z,k,c"), field="k"), VOLUME)


@pytest.mark.parametrize("rows", [1, 9, 90])
def test_a_flat_list_takes_shape(tmp_path, rows):
    path = table(tmp_path, 2 * VOLUME.reshape(rows, -1))
    equal(read(path, shape=(5, 6, 3)), 2 * VOLUME)
    refused(path, "shape", shape=(5, 6))
    if rows != 9:
        read(path, "geometry.shape")


def test_an_empty_last_column_is_not_dropped_in_silence(tmp_path):
    rows = [[1, 2, ""], [4, 5, ""]]
    assert "'c' is empty" in refused(table(tmp_path, rows, "a,b,c"), "skip_rows")
    equal(read(table(tmp_path, rows), "last column"), [[4, 5], [1, 2]])
    equal(read(table(tmp_path, rows), shape=(2, 2)), [[4, 5], [1, 2]])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r'"\u00e9.png"', "é.png"),
        (r'"say \"a\".png"', 'say "a".png'),
        (r'"scans\\new.png"', "scans/new.png"),
        (r"'scans\new.png'", "scans/new.png"),
        (r'"scans\new.png"', "scans/new.png"),
        (r'"scans\tile\b.png"', "scans/tile/b.png"),
        (r'"scans\old.png"', "scans/old.png"),
        (r'"scans\u2024.png"', "scans/u2024.png"),
        ('"a = True, b.png"', "a = True, b.png"),
    ],
)
def test_a_path_means_what_was_meant(tmp_path, typed, meant):
    (tmp_path / meant).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / meant).touch()
    text = 'materials.a.conductivity = 1\n[geometry]\nkind = "image"\nsize = [1, 1]\nfile = '
    (path := tmp_path / "case.toml").write_text(text + typed)
    assert rh.load_case(path).geometry.file == tmp_path / meant
    assert rh.load_case(path, [f"geometry.file={typed}"]).geometry.file == tmp_path / meant
