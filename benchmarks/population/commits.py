"""Runs today's population on the law of another commit."""

import io
import json
import os
import subprocess
import sys
import tarfile
import zlib
from pathlib import Path

from benchmarks.population.laws import CACHE

_HERE = Path(__file__).parent
_ROOT = _HERE.parents[1]


def resolve(revision):
    """The commit's full name, or None if git knows none such."""
    asked = ["git", "rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}"]
    answer = subprocess.run(asked, cwd=_ROOT, capture_output=True, text=True)
    return None if answer.returncode else answer.stdout.strip()


def survey(commit, numbers, build, measured):
    """As `trial.survey`. The results are kept until the population's own code changes."""
    code = zlib.crc32(b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py"))))
    folder = CACHE / commit
    path = (
        folder / f"{build}{'-measured' * measured}-{numbers.start}-{len(numbers)}-{code:08x}.json"
    )
    if not path.exists():
        archive = ["git", "archive", commit, "src", "hatch_build.py"]
        packed = subprocess.run(archive, cwd=_ROOT, check=True, stdout=subprocess.PIPE).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as tar:
            tar.extractall(folder, filter="data")
        command = [sys.executable, "-m", "benchmarks.population", "--json", path, "--build", build]
        command += ["--first", str(numbers.start), "--count", str(len(numbers))]
        command += ["--measured"] * measured
        environment = os.environ | {"PYTHONPATH": str(folder / "src")}
        subprocess.run(command, cwd=_ROOT, env=environment, check=True, stdout=subprocess.DEVNULL)
    return json.loads(path.read_text())
