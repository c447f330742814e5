"""Runs the code blocks of the manual as a reader would."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
INTERPRETERS = {"python": [sys.executable, "-c"], "sh": ["sh", "-e", "-c"]}


def blocks_of(page):
    """Pairs of a language and its code, for a path from the repository's root."""
    return BLOCK.findall((ROOT / page).read_text())


def run_block(language, code, folder):
    """Return what it prints, from a process of its own."""
    environment = os.environ | {
        "PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"],
        "COLUMNS": "100",  # tables wrap to fit the terminal
        "MPLBACKEND": "agg",
        "OPENBLAS_NUM_THREADS": "1",  # its threads spin on a busy machine
    }
    command = [*INTERPRETERS[language], code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{code}\n{done.stderr}"
    return done.stdout
