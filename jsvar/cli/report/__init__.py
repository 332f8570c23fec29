"""Everything that `jsvar run` writes. The report is one page that needs no other file."""

import platform
from dataclasses import asdict
from importlib import metadata, resources

import jax
import jinja2

from jsvar.cli.folder import REPORT, Folder
from jsvar.cli.outcomes import Outcome, noting_warnings
from jsvar.cli.report import words
from jsvar.cli.report.exhibits import drawing
from jsvar.cli.report.findings import gather, scalars, tables
from jsvar.cli.report.sentences import MOST_NAMED
from jsvar.cli.study.reading import Study
from jsvar.models.model import ReducedForm
from jsvar.results.diagnostics import brief
from jsvar.results.tables.formats import as_html

_LIBRARIES = ("jsvar", "jax", "jaxlib", "numpy", "scipy", "pandas", "xarray")


def write_results(
    study: Study, var: ReducedForm, outcomes: list[Outcome], notes: list[str], folder: Folder
) -> None:
    record = {
        "title": study.title,
        "seed": study.seed,
        "sha256": study.series.checksums,
        "versions": {name: metadata.version(name) for name in _LIBRARIES}
        | {"Python": platform.python_version()},
        "platform": f"{platform.system()} {platform.machine()}, {jax.default_backend()}",
        "study": study.text,
    }
    names = [*study.series.variables, *study.series.instruments]
    names += [str(asdict(study.labels))]
    names += [*(study.history.groups if study.history else []), *study.series.exog]
    names += [one.name for one in study.forecast.scenarios] if study.forecast else []
    for method in study.methods:
        names += [method.name, *method.shocks.values(), *map(repr, method.restrictions)]
    with folder.replacing(record):
        with noting_warnings(notes), drawing("".join(names)):
            binder = gather(study, var, outcomes, folder)
        source = (resources.files(__name__) / "page.html").read_text("utf-8")
        template = jinja2.Template(
            source, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
        )
        page = template.render(
            study=study,
            var=var,
            outcomes=outcomes,
            warnings=_by_source(notes, outcomes),
            binder=binder,
            as_html=as_html,
            most_named=MOST_NAMED,
            record=record,
            words=words,
            brief=brief,
            scalars=scalars,
            tables=tables,
        )
        folder.write(REPORT, page.encode())


def _by_source(notes: list[str], outcomes: list[Outcome]) -> list[tuple[str | None, str]]:
    """Each warning with the identification that gave it; the general ones first, with None."""
    named = [(outcome.method.name, note) for outcome in outcomes for note in outcome.warnings]
    claimed = {note for _, note in named}
    return [*((None, note) for note in notes if note not in claimed), *named]
