"""WAV, FLAC, Ogg and the other sound that libsndfile reads."""

import re
from typing import IO

import numpy as np
import soundfile

from bmp_cli.errors import InputError
from bmp_cli.files.guards.limits import require_memory
from bmp_cli.files.media import Media, Notes, quantised
from bmp_cli.files.records import Array, Loaded, Source

SUBTYPES = {"int8": "PCM_U8", "int16": "PCM_16", "int24": "PCM_24", "int32": "PCM_32"}
SUBTYPES |= {"float32": "FLOAT", "float64": "DOUBLE"}
OPEN_LENGTH = 0x7FFF0000  # from here up, what programs state when they write to a pipe
MAX_BYTES, MAX_CHANNELS = 2**32 - 2**10, 1024  # of a WAV, and of libsndfile


def read(source: Source) -> Loaded:
    with source.path.open("rb") as file, soundfile.SoundFile(file) as sound:
        # The library reads what there is of a file that is cut short, and only logs that.
        stated = re.search(r"(?:data|SSND) : (\d+) \(should be", sound.extra_info)
        if stated and int(stated[1]) < OPEN_LENGTH:
            raise InputError("is cut short. Copy or save it again.")
        require_memory(16 * sound.frames * sound.channels, f"a sound of {sound.frames} samples")
        samples = sound.read(sound.frames, always_2d=True)  # a count is needed if it cannot seek
    bits = re.fullmatch(r"PCM_[SU]?(\d+)", sound.subtype)
    depth = int(bits[1]) if bits else 64 if sound.subtype == "DOUBLE" else 32
    media = Media("sound", depth, "int" if bits else "float", sound.channels, sound.samplerate)
    notes = ["does not state its length, so it may be cut short."] * bool(stated)
    return source.lone_array(samples * 2 ** (depth - 1) if bits else samples, media, *notes)


def write_problem(shape: tuple[int, ...], media: Media | None) -> str | None:
    if not (media and media.rate):
        return "needs a sample rate, which only a sound as input gives. Write a .npy or .csv."
    n_bytes = np.prod(shape) * media.depth // 8
    if len(shape) > 2 or sum(shape[1:]) > MAX_CHANNELS or n_bytes > MAX_BYTES:
        return f"cannot hold values of shape {shape}. Write a .npy instead."
    return None


def write_media(file: IO[bytes], array: Array, media: Media) -> Notes:
    samples, notes = quantised(array.reshape(len(array), -1), media)
    if media.number == "int":
        samples = samples.astype(np.int32) << 32 - media.depth
    soundfile.write(file, samples, media.rate, SUBTYPES[media.type_name], format="WAV")
    return notes
