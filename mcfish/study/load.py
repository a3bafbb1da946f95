"""Finding a study by path or bundled name, and loading it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcfish.core.settings import from_origin, plain
from mcfish.errors import InputError, suggest
from mcfish.formats.text import is_file, read_text
from mcfish.study.document import Document, parse_toml
from mcfish.study.draws import as_written, with_draws_read
from mcfish.study.experiment import Experiment, with_changes


class Study:
    """A study that has been read and checked. Make one with `load_study`.

    Its length is the number of scenarios.

    Attributes
    ----------
    title : str
    seed : int
    replicates : int
        For each scenario.
    document : dict
        The tables of the study file, with any changes.
    """

    def __init__(self, document: Document, name: str = "study", origin: str = "study") -> None:
        self._show(Experiment(document, name, origin))

    def _show(self, experiment: Experiment) -> "Study":
        self._experiment = experiment
        self.title, self.document = experiment.title, experiment.document
        self.seed, self.replicates = experiment.seed, experiment.replicates
        return self

    def __len__(self) -> int:
        return len(self._experiment)

    def __repr__(self) -> str:
        return f"<Study {self.title!r}: {len(self)} scenarios x {self.replicates} replicates>"


StudySource = str | os.PathLike[str] | Mapping[str, Any] | Study


def bundled_studies() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel holds the folder inside the package; a checkout has it beside.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@dataclass(frozen=True)
class StudyText:
    name: str
    origin: str
    text: str
    folder: Path


def find_study(source: str | os.PathLike[str]) -> StudyText:
    """A file of that name comes before a bundled study."""
    given, bundled = os.fspath(source), bundled_studies()
    path = Path(os.path.expanduser(given))  # noqa: PTH111 - leaves an unknown user as it is
    if not is_file(path) and given in bundled:
        return StudyText(given, given, read_text(bundled[given]), bundled[given].parent)
    if not is_file(path) and given == path.stem and not os.path.lexists(path):
        choices = [*bundled, *(each.name for each in Path().glob("*.toml"))]
        raise InputError(f"{given}: no such file or bundled study; {suggest(given, choices)}")
    return StudyText(path.stem, given, read_text(path), path.parent)


def load_study(study: StudySource, changes: Mapping[str, Any] | None = None) -> Study:
    """Read a study and check every scenario, without running it.

    Parameters
    ----------
    study : str, path, mapping or Study
        A study file, the name of a bundled study such as "quickstart", a mapping with a study
        file's keys, or a `Study`. ``mcfish init`` lists the bundled studies.
    changes : mapping, optional
        New values by dotted key of the study file, as ``--set`` gives them, such as
        ``{"assessment.m": 0.3}``.

    Returns
    -------
    Study
        It has a `title`, a `seed`, `replicates` and `document`, the file's tables. Its length
        is the number of scenarios, and `mcfish.run` takes it.

    Raises
    ------
    InputError
        If the study is wrong. The message names the key and the cause.

    Examples
    --------
    >>> import mcfish
    >>> study = mcfish.load_study("quickstart", {"replicates": 50, "assessment.m": 0.3})
    >>> study
    <Study 'Does hidden catch bias XSA?': 6 scenarios x 50 replicates>
    >>> study.document["assessment"]["m"]
    0.3
    """
    return Study.__new__(Study)._show(load_experiment(study, changes))


def load_experiment(
    study: StudySource | Experiment, changes: Mapping[str, Any] | None = None
) -> Experiment:
    """As `load_study`, for the rest of mcfish."""
    loaded = read_experiment(study, changes)
    _ = loaded.scenarios
    return loaded


def read_experiment(
    study: StudySource | Experiment, changes: Mapping[str, Any] | None = None
) -> Experiment:
    """With its scenarios unchecked, as those of a study that is yet to be conditioned are."""
    folder = Path()
    if isinstance(study, Study):
        study = study._experiment
    if isinstance(study, Experiment):
        if not changes:
            return study
        document, name, origin = study.document, study.name, study.origin
    elif isinstance(study, Mapping):
        document, name, origin = plain(study), "study", "study"
    elif isinstance(study, str | os.PathLike):
        found = find_study(study)
        document, name, origin = parse_toml(found.text, found.origin), found.name, found.origin
        folder = found.folder
    else:
        raise InputError(f"a study is a path, a name or a mapping, not {type(study).__name__}")
    if changes:
        document = with_changes(
            as_written(document) if "draws.file" in changes else document, changes, origin
        )
    with from_origin(origin):
        return Experiment(with_draws_read(document, folder), name, origin)
