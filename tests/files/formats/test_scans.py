"""BART's and NIfTI's files."""

import sys

import nibabel
import numpy as np

from ..helpers import assert_reads, assert_refused


def test_a_cfl_has_its_columns_first_and_loses_its_axes_of_length_one(tmp_path):
    (tmp_path / "k.hdr").write_text("# Dimensions\n1 2 3 1 1 \n# Command\nphantom 7 k\n")
    np.arange(12, dtype="<f4").tofile(tmp_path / "k.cfl")
    for name in ("k.cfl", "k.hdr"):
        assert_reads(tmp_path / name, [[1j, 4 + 5j, 8 + 9j], [2 + 3j, 6 + 7j, 10 + 11j]])
    (tmp_path / "k.cfl").write_bytes(bytes(40))
    assert_refused(tmp_path / "k.cfl", "does not hold the shape")
    (tmp_path / "k.hdr").unlink()
    assert_refused(tmp_path / "k.cfl", "needs both")


def test_a_nifti_scan_has_its_stated_scale(tmp_path, monkeypatch):
    stored = np.arange(24, dtype="i2").reshape(2, 3, 4)
    scan = nibabel.Nifti1Image(stored, np.eye(4))
    scan.header.set_slope_inter(0.5, -3)
    nibabel.save(scan, path := tmp_path / "a.nii.gz")
    assert_reads(path, stored / 2 - 3)
    monkeypatch.setitem(sys.modules, "nibabel", None)
    assert_refused(path, "pip install nibabel")
