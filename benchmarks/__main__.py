"""Run the benchmarks and write docs/benchmarks.md, its images and the other pages' figures."""

import argparse
import importlib
import json
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from benchmarks import marks

ROOT = Path(__file__).parents[1]
BENCHMARKS = ("harm", "measured", "machines", "quality", "paper_examples", "hints", "long_run")
BENCHMARKS += ("cost", "paper_speed")
PAGES = {"assessment": "logs.md", "paper_results": "paper.md"}  # Each of these parts fills one.
PARTS = (*BENCHMARKS, *PAGES)
_PACKAGES = ("steadyloop", "numpy", "scipy", "numba", "simple-pid", "pyadrc", "scikit-learn")


def machine():
    processor = platform.processor() or platform.machine()
    if (information := Path("/proc/cpuinfo")).exists():
        names = [line for line in information.read_text().splitlines() if "model name" in line]
        processor = names[0].partition(":")[2].strip() if names else processor
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}; "
        f"Python {platform.python_version()}, {versions}"
    )


def measure(part):
    """Run a part in a fresh process, so that none inherits another's heap or peak of memory."""
    script = f"import json; from benchmarks.{part} import measure; print(json.dumps(measure()))"
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE)
    if run.returncode:
        sys.exit(f"{part} failed. The results of the parts before it are kept.")
    return json.loads(run.stdout)


def arguments():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; or page, to run none")
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "bench", help="for the results")
    options = parser.parse_args()
    if unknown := set(options.parts) - {*PARTS, "page"}:
        parser.error(f"no part {min(unknown)!r}; choose from {', '.join(PARTS)} and page")
    return options


def main():
    options = arguments()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # Before NumPy is imported.
    options.out.mkdir(parents=True, exist_ok=True)
    paths = {part: options.out / f"{part}.json" for part in PARTS}
    for part in (part for part in PARTS if part in (options.parts or PARTS)):
        print(f"{part:16}", end="", flush=True)
        start, result = os.times(), measure(part)
        paths[part].write_text(json.dumps({"machine": machine(), "result": result}))
        print(f"{sum(os.times()[2:4]) - sum(start[2:4]):4.0f} s of CPU")

    saved = {part: json.loads(path.read_text()) for part, path in paths.items() if path.exists()}
    page = importlib.import_module("benchmarks.page")
    for part, name in PAGES.items():
        if part in saved:
            figures = page.render(f"{name}.jinja", {part: saved.pop(part)})
            print("Wrote", marks.fill(ROOT / "docs" / name, figures))
    if options.parts and set(options.parts) <= set(PAGES):
        return
    missing = [part for part in BENCHMARKS if part not in saved]
    if missing:
        print(f"docs/benchmarks.md is left as it is until these have run too: {' '.join(missing)}")
    print("Wrote", page.write(saved, options.out if missing else ROOT / "docs"))
    if not missing:
        print("Wrote", marks.fill(ROOT / "README.md", page.render("readme.md.jinja", saved)))


if __name__ == "__main__":
    main()
