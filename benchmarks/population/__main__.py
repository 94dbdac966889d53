"""Run a population of loops, and report how many the product harms and how much it gains."""

import argparse
import json
import os
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # Before NumPy is imported.

from benchmarks.population import commits, laws, loops, picture, report, trial


def arguments():
    parser = argparse.ArgumentParser("python -m benchmarks.population", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first loop")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--build", choices=laws.BUILDS, default="library")
    parser.add_argument(
        "--measured", action="store_true", help="the loops that follow a setpoint or signals"
    )
    parser.add_argument("--by", action="store_true", help="break the figures down by trait")
    parser.add_argument("--list", action="store_true", help="name each loop that was harmed")
    parser.add_argument(
        "--compare",
        nargs="+",
        metavar="COMMIT",
        help="compare a commit with the working tree, or with a second commit",
    )
    parser.add_argument(
        "--plot", type=int, metavar="NUMBER", help="draw that loop, and run no other"
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="write each loop's figures")
    options = parser.parse_args()
    for name, least in (("first", 0), ("count", 10), ("plot", 0)):
        if (value := getattr(options, name)) is not None and value < least:
            parser.error(f"--{name} is {value}; give {least} or more")
    if len(options.compare or ()) > 2:
        parser.error(f"--compare has {len(options.compare)} commits; give one or two")
    for revision in options.compare or ():
        if not commits.resolve(revision):
            parser.error(f"git knows no commit {revision!r}; give a hash, a branch or a tag")
    if options.json and not options.json.parent.is_dir():
        parser.error(f"--json is {options.json}; give a file in a folder that exists")
    return options


def main():
    options = arguments()
    if options.plot is not None:
        laws.CACHE.mkdir(parents=True, exist_ok=True)
        path = laws.CACHE / f"loop-{options.plot}.png"
        picture.draw(loops.draw(options.plot, options.measured), options.build, path)
        print("Wrote", path)
        return
    numbers = range(options.first, options.first + options.count)
    names = map(commits.resolve, options.compare or ())
    results = [commits.survey(commit, numbers, options.build, options.measured) for commit in names]
    if len(results) < 2:
        results.append(trial.survey(numbers, options.build, measured=options.measured))
    if options.json:
        options.json.write_text(json.dumps(results[-1]))
    print(*report.harmed(results[-1]) if options.list else (), sep="\n", end="\n" * options.list)
    print(*report.lines(results[-1], options.by), sep="\n")
    if options.compare:
        print("", *report.comparison(*results), sep="\n")


if __name__ == "__main__":
    main()
