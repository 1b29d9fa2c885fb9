import gzip
import json
import shutil

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import suscept
from support import ORDERS, warned
from suscept import InputError, Volume
from suscept.io.images import open_series
from suscept.io.itk import to_itk
from suscept.simulate.shapes import rotation
from suscept.volume import centred_grid

VALUES = np.arange(5 * 6 * 7, dtype=np.float32).reshape(5, 6, 7)
OBLIQUE = centred_grid(VALUES.shape, (-1, 2, 3.5), (4, 5, 6), rotation((10, 20, 5))).like(VALUES)


def assert_is_oblique(volume):
    assert np.allclose(volume.array, VALUES, atol=0.01) and np.allclose(volume.affine, OBLIQUE.affine, atol=1e-3)


@given(st.sampled_from(ORDERS), st.sampled_from([np.uint8, np.int16, np.float64, np.complex64]), st.booleans())
def test_writing_then_reading_returns_the_same_volume(tmp_path, order, kind, packed):
    volume = order.apply(OBLIQUE.like(VALUES.astype(kind), Units="ppm", Reference="mean of <ä>"))
    path = tmp_path / f"Größe 脳 {'x.nii.gz' if packed else 'x.nii'}"
    suscept.save(volume, path)
    again, header = suscept.load(path), nib.load(path).header
    assert np.array_equal(again.array, volume.array) and again.same_grid(volume) and not again.warnings
    assert again.metadata["Reference"] == "mean of <ä>"
    assert np.allclose(header.get_qform(), header.get_sform(), atol=1e-3)


@pytest.mark.parametrize("kind", ["big-endian", "slope", "nifti2", "pair", "capitals", "one volume of four axes"])
def test_nifti_in_its_variants(tmp_path, kind):
    maker = {"nifti2": nib.Nifti2Image, "pair": nib.Nifti1Pair}.get(kind, nib.Nifti1Image)
    header = nib.Nifti1Header(endianness=">") if kind == "big-endian" else None
    image = maker(VALUES[..., None] if "four" in kind else VALUES, OBLIQUE.affine, header)
    image.set_data_dtype(np.int16 if kind == "slope" else np.float32)
    path = tmp_path / {"pair": "x.hdr"}.get(kind, "x.nii.gz")
    nib.save(image, path)
    assert_is_oblique(suscept.load(path.rename(tmp_path / "X.NII.GZ") if kind == "capitals" else path))


@pytest.mark.parametrize("suffix", ["nrrd", "nhdr", "mha", "mhd"])
def test_itk_formats_keep_their_place(tmp_path, suffix):
    sitk.WriteImage(to_itk(OBLIQUE), tmp_path / f"x.{suffix}")
    assert_is_oblique(suscept.load(tmp_path / f"x.{suffix}"))


@pytest.mark.parametrize("join", [sitk.Compose, sitk.JoinSeries])
def test_a_nrrd_series_keeps_its_volumes_apart(tmp_path, join):
    sitk.WriteImage(join([to_itk(OBLIQUE), to_itk(OBLIQUE) * 2]), tmp_path / "x.nrrd")
    series = suscept.load(tmp_path / "x.nrrd")
    assert_is_oblique(series.frame(0))
    assert np.array_equal(series.array[..., 1], 2 * VALUES)


def test_a_matlab_file_needs_a_voxel_size(tmp_path):
    savemat(tmp_path / "x.mat", {"field": VALUES, "TE": 0.02})
    with pytest.raises(InputError, match="no voxel size"):
        suscept.load(tmp_path / "x.mat")
    volume = suscept.load(tmp_path / "x.mat", (1, 2, 3))
    assert np.array_equal(volume.array, VALUES) and volume.spacing.tolist() == [1, 2, 3] and warned(volume, "axial")


@pytest.mark.parametrize(("qform", "sform", "phrase"), [(1, 1, "sform was used"), (0, 0, "no orientation")])
def test_a_doubtful_orientation_is_reported(tmp_path, qform, sform, phrase):
    image = nib.Nifti1Image(VALUES, None)
    image.set_qform(np.eye(4), qform)
    image.set_sform(OBLIQUE.affine, sform)
    nib.save(image, tmp_path / "x.nii")
    assert warned(suscept.load(tmp_path / "x.nii"), phrase)


def test_a_broken_qform_beside_a_sound_sform_is_only_a_doubt(tmp_path):
    image = nib.Nifti1Image(VALUES, OBLIQUE.affine)
    image.header["qform_code"], image.header["quatern_b"] = 1, 3
    nib.save(image, tmp_path / "x.nii")
    assert_is_oblique(suscept.load(tmp_path / "x.nii"))
    assert warned(suscept.load(tmp_path / "x.nii"), "sform was used")


@pytest.mark.parametrize("suffix", ["nii.gz", "hdr"])
def test_a_voxel_size_of_zero_is_not_taken_for_one(tmp_path, suffix):
    image = (nib.Nifti1Pair if suffix == "hdr" else nib.Nifti1Image)(VALUES, None)
    image.header["pixdim"][3] = 0
    nib.save(image, tmp_path / f"x.{suffix}")
    with pytest.raises(InputError, match="no voxel size"):
        suscept.load(tmp_path / f"x.{suffix}")


@pytest.mark.parametrize("shape", [(40, 40, 40), (40, 40, 10, 4)])
def test_one_flipped_bit_in_a_compressed_file_is_noticed(tmp_path, shape):
    path = tmp_path / "x.nii.gz"
    suscept.save(Volume(np.random.default_rng(0).random(shape, "f"), np.eye(4)), path)
    sound = path.read_bytes()
    for place in range(20_000, len(sound), 20_000):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 4]) + sound[place + 1 :])
        with pytest.raises(InputError, match="damaged"):
            suscept.load(path)


@pytest.mark.parametrize("suffix", ["nrrd", "mha", "mhd"])
def test_one_flipped_bit_in_a_compressed_itk_file_is_noticed(tmp_path, suffix):
    noise = OBLIQUE.like(np.random.default_rng(0).random((20, 20, 20), "f"))
    sitk.WriteImage(to_itk(noise), tmp_path / f"x.{suffix}", True)
    assert np.array_equal(suscept.load(tmp_path / f"x.{suffix}").array, noise.array)
    packed = max(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    content = bytearray(packed.read_bytes())
    content[9000] ^= 4
    packed.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        suscept.load(tmp_path / f"x.{suffix}")


def test_grids_that_differ_by_rounding_are_one_and_others_are_resampled():
    assert (
        not Volume(VALUES, OBLIQUE.affine + 1e-5 * np.tri(4, k=3) * [[1], [1], [1], [0]]).matched_to(OBLIQUE).warnings
    )
    assert_is_oblique(ORDERS[29].apply(OBLIQUE).matched_to(OBLIQUE))
    near, far = (Volume(VALUES, OBLIQUE.affine + np.outer([0, 0, mm, 0], [0, 0, 0, 1])) for mm in (2, 500))
    assert warned(near.matched_to(OBLIQUE), "resampled")
    with pytest.raises(InputError, match="barely overlap"):
        far.matched_to(OBLIQUE)


@pytest.mark.parametrize("suffix", ["nii", "nii.gz", "nrrd", "mha", "mat"])
@pytest.mark.parametrize("damage", ["empty", "truncated", "text"])
def test_damaged_files_are_refused(tmp_path, suffix, damage):
    path, noise = tmp_path / f"x.{suffix}", OBLIQUE.like(np.random.default_rng(0).random((20, 20, 20), "f"))
    savemat(path, {"x": noise.array}) if suffix == "mat" else sitk.WriteImage(to_itk(noise), path)
    path.write_bytes({"empty": b"", "truncated": path.read_bytes()[:9000], "text": b"hello\n" * 200}[damage])
    with pytest.raises(InputError, match=r"x\..*(empty|truncated)"):
        suscept.load(path, (1, 1, 1))


@pytest.mark.parametrize(
    ("shape", "phrase"),
    [
        ((30000, 30000, 30000), "27,000,000,000,000 voxels"),
        ((9, 9, 9, 32000), "32,000 volumes"),
        ((900,) * 3, "truncated"),
    ],
)
def test_a_header_that_claims_too_much_is_refused_before_reading(tmp_path, shape, phrase):
    header = nib.Nifti1Header()
    header.set_data_shape(shape)
    header["vox_offset"] = 352
    (tmp_path / "x.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(500)))
    with pytest.raises(InputError, match=phrase):
        open_series(tmp_path / "x.nii.gz")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_sidecars_as_people_save_them(tmp_path, encoding):
    suscept.save(OBLIQUE, tmp_path / "x.nii")
    table = {"totalreadouttime": "0,05", "EchoTime": " 0.02", "PatientName": "Müller", "PhaseEncodingDirection": "J- "}
    (tmp_path / "x.json").write_bytes(
        json.dumps(table, ensure_ascii=False, indent=1).replace("\n", "\r\n").encode(encoding)
    )
    facts = suscept.load(tmp_path / "x.nii").metadata
    assert (facts["TotalReadoutTime"], facts["EchoTime"]) == (0.05, 0.02) and "Müller" not in str(facts)


def test_dicom_without_suffixes_among_strays_and_other_series(data, tmp_path):
    case = data / "epi" / "nih-appa"
    for index, path in enumerate(sorted(case.glob("dicom_*/*"))):
        shutil.copy(path, tmp_path / f"IM{index}")
    (tmp_path / "notes.txt").write_text("not a scan")
    with pytest.raises(InputError, match="holds 2 images") as refusal:
        suscept.load(tmp_path)
    choices = [suscept.load(line.split()[0]) for line in str(refusal.value).splitlines()[1:]]
    by_direction = {volume.metadata["PhaseEncodingDirection"]: volume for volume in choices}
    assert np.array_equal(by_direction["j"].array, suscept.load(case / "plus.nii.gz").array)


def test_one_faulty_dicom_series_does_not_spoil_its_study(data, tmp_path):
    shutil.copytree(data / "qsm" / "siemens-phasediff" / "dicom-phase", tmp_path / "faulty")
    shutil.copytree(data / "epi" / "nih-appa" / "dicom_plus", tmp_path / "whole")
    sorted(path for path in (tmp_path / "faulty").rglob("*") if path.is_file())[7].unlink()
    whole, faulty = (open_series(tmp_path / name).header for name in ("whole", "faulty"))
    assert not suscept.load(f"{tmp_path}@{whole.metadata['SeriesNumber']:.0f}").warnings
    with pytest.raises(InputError, match="slices missing"):
        suscept.load(f"{tmp_path}@{faulty.metadata['SeriesNumber']:.0f}")


def test_a_series_lost_to_a_truncated_dicom_file_is_told(data, tmp_path):
    shutil.copytree(data / "qsm" / "siemens-phasediff" / "dicom-phase", tmp_path / "faulty")
    last = max(path for path in (tmp_path / "faulty").rglob("*") if path.is_file())
    last.chmod(0o644)
    last.write_bytes(last.read_bytes()[:-2000])
    with pytest.raises(InputError, match=r"cannot be converted .FileSize"):
        suscept.load(tmp_path)
    shutil.copytree(data / "epi" / "nih-appa" / "dicom_plus", tmp_path / "whole")
    assert any("incomplete" in warning for warning in suscept.load(tmp_path).warnings)


def test_a_dicom_series_with_a_slice_missing_is_refused(data, tmp_path, refusal):
    files = sorted(path for path in (data / "qsm" / "siemens-phasediff" / "dicom-phase").rglob("*") if path.is_file())
    (tmp_path / "scan").mkdir()
    for path in files[:7] + files[8:]:
        shutil.copy(path, tmp_path / "scan")
    assert "slices" in refusal("qsm", tmp_path / "scan")


@pytest.mark.parametrize(("filled", "least", "most"), [(32, 1, 1.01), (16, 0.4, 0.55)])
def test_noise_is_stored_as_it_is_and_a_masked_image_is_packed(tmp_path, filled, least, most):
    array = np.random.default_rng(0).standard_normal((32, 32, 32), "f")
    array[filled:] = 0
    suscept.save(Volume(array, np.eye(4)), tmp_path / "a.nii.gz")
    assert least < (tmp_path / "a.nii.gz").stat().st_size / array.nbytes < most
    assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "a.nii.gz")).T, array)
