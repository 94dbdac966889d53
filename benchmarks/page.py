"""Fill in the benchmark page. Every figure on it, and every verdict, comes from the results."""

from pathlib import Path

import jinja2

from benchmarks import ablations, cases, cost, figures, hints, quality, rivals, verdicts

_FIGURES = {"reduction": figures.reductions, "learning": figures.learning_curves}


def _grid(grid, key, none=None):
    return ", ".join(none if value is None else str(value) for value in grid[key])


def render(saved):
    """The page in Markdown, with a section for each part in `saved`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["n"] = verdicts.number
    machines = {}
    for part, record in saved.items():
        machines.setdefault(record["machine"], []).append(part)
    page = environment.get_template("page.md.jinja").render(
        results={part: record["result"] for part, record in saved.items()},
        machines=machines,
        ablations=ablations,
        cases=cases,
        cost=cost,
        hints=hints,
        quality=quality,
        rivals=rivals,
        verdicts=verdicts,
        grid=_grid,
    )
    return page.rstrip() + "\n"


def write(saved, folder):
    """Write benchmarks.md and its images into `folder`, and return the page's path."""
    page = render(saved)
    (folder / "images").mkdir(parents=True, exist_ok=True)
    if "quality" in saved:
        for name, draw in _FIGURES.items():
            image = draw(saved["quality"]["result"]["rows"])
            (folder / "images" / f"benchmark-{name}.png").write_bytes(image)
    (folder / "benchmarks.md").write_text(page, encoding="utf-8")
    return folder / "benchmarks.md"
