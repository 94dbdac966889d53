"""Fill in the benchmark page. Every figure on it, and every verdict, comes from the results."""

from pathlib import Path

import jinja2

from benchmarks import cases, cost, figures, hints, machines, quality, rivals, verdicts

_FIGURES = {
    "cogging": ("machines", figures.cogging),
    "machines": ("machines", figures.machines),
    "benchmark-learning": ("quality", figures.learning_curves),
}


def render(template, saved):
    """A template in Markdown, with a section for each part in `saved`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["n"] = verdicts.number
    computers = {}
    for part, record in saved.items():
        computers.setdefault(record["machine"], []).append(part)
    page = environment.get_template(template).render(
        results={part: record["result"] for part, record in saved.items()},
        computers=computers,
        cases=cases,
        cost=cost,
        hints=hints,
        machines=machines,
        quality=quality,
        rivals=rivals,
        verdicts=verdicts,
    )
    return page.rstrip() + "\n"


def write(saved, folder):
    """Write benchmarks.md and the images into `folder`, and return the page's path."""
    page = render("page.md.jinja", saved)
    (folder / "images").mkdir(parents=True, exist_ok=True)
    for name, (part, draw) in _FIGURES.items():
        if part in saved:
            (folder / "images" / f"{name}.png").write_bytes(draw(saved[part]["result"]["rows"]))
    (folder / "benchmarks.md").write_text(page, encoding="utf-8")
    return folder / "benchmarks.md"
