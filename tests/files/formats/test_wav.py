"""Sounds keep the units of their files, which SciPy confirms for WAV."""

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from bmp_cli import InputError, load
from bmp_cli.files import Media, check_signal_output

from ..helpers import assert_reads, assert_refused, random_values, save_signal

TYPES = {
    "PCM_U8": "int8",
    "PCM_16": "int16",
    "PCM_24": "int24",
    "PCM_32": "int32",
    "FLOAT": "float32",
    "DOUBLE": "float64",
}


def save_wav(path, samples, subtype="PCM_16", format="WAV", endian="FILE"):
    if TYPES[subtype].startswith("int"):
        samples = (samples << 32 - int(TYPES[subtype][3:])).astype(np.int32)
    soundfile.write(path, samples, 22050, subtype, endian, format)


@pytest.mark.parametrize("shape", [(7,), (7, 5)])
@pytest.mark.parametrize("form", [("WAV",), ("WAV", "BIG"), ("WAVEX",), ("RF64",)])
@pytest.mark.parametrize("subtype", TYPES)
def test_every_layout_is_read_and_written_back(tmp_path, path, subtype, form, shape):
    samples, out = random_values(shape, TYPES[subtype]), tmp_path / "a.wav"
    save_wav(path, samples, subtype, *form)
    loaded = assert_reads(path, samples)
    assert loaded.stored_dtype == TYPES[subtype]
    assert save_signal(out, np.asfortranarray(loaded.array), loaded.media) == ()
    assert (soundfile.info(out).subtype, soundfile.info(out).samplerate) == (subtype, 22050)
    assert np.array_equal(soundfile.read(out)[0], soundfile.read(path)[0])
    assert_reads(out, samples)
    if subtype in ("PCM_16", "PCM_32"):
        assert np.array_equal(wavfile.read(out)[1], samples)


@pytest.mark.parametrize("depth", [8, 16, 24, 32])
def test_loud_samples_are_clipped(tmp_path, depth):
    path, half = tmp_path / "a.wav", 2 ** (depth - 1)
    media = Media("sound", depth, "int", rate=8000)
    assert save_signal(path, [half, -half - 1, -half, -1.6], media)[0].startswith("2 of")
    assert (soundfile.read(path)[0] * half).tolist() == [half - 1, -half, -half, -2]


def test_a_rate_is_never_made_up(tmp_path):
    with pytest.raises(InputError, match=r"a\.wav: A \.wav file needs a sample rate"):
        check_signal_output(tmp_path / "a.wav", (9,), None)


@pytest.mark.parametrize(("length", "pattern"), [(0, "empty"), (2**30, "cut short")])
def test_a_wrong_length_is_refused(path, length, pattern):
    save_wav(path, random_values((99,), "int16"))
    whole = path.read_bytes()
    path.write_bytes(whole[:40] + length.to_bytes(4, "little") + whole[44:])
    assert_refused(path, pattern)


def test_a_piped_file_is_read_to_its_end_and_tags_are_passed_over(path):
    save_wav(path, samples := random_values((99,), "int16"))
    whole = path.read_bytes()
    path.write_bytes(whole[:40] + b"\xff" * 4 + whole[44:])
    assert "does not state its length" in assert_reads(path, samples).notes[0]
    path.write_bytes(whole[:36] + b"bext\3\0\0\0abc\0" + whole[36:] + b"LIST\4\0\0\0INFO")
    assert not assert_reads(path, samples).notes
    path.write_bytes(whole + bytes(300))
    assert not assert_reads(path, samples).notes


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24"])
def test_flac_has_whole_numbers(path, subtype):
    save_wav(path, samples := random_values((99, 2), TYPES[subtype]), subtype, "FLAC")
    assert assert_reads(path, samples).media.rate == 22050


def test_ogg_has_fractions(path):
    soundfile.write(path, tone := np.sin(np.arange(4000) / 9) / 2, 8000, format="OGG")
    assert np.abs(load(path) - tone).mean() < 0.01


def test_a_coding_that_cannot_seek_is_read(path):
    soundfile.write(path, tone := np.sin(np.arange(3200) / 9) / 2, 8000, "GSM610", format="WAV")
    assert np.abs(load(path)[: len(tone)] - tone).mean() < 0.05


@pytest.mark.parametrize("rate", [8000, 22050, 44100])
def test_an_mp3_of_any_version_needs_no_tag(path, rate):
    soundfile.write(path, tone := np.sin(np.arange(8000) / 9) / 2, rate, format="MP3")
    assert np.abs(load(path) - tone).mean() < 0.05


def test_oversize_sound_is_refused(path):
    save_wav(path, np.zeros(999, int))
    with pytest.raises(InputError, match="over the memory limit"):
        load(path, memory_limit="4K")
