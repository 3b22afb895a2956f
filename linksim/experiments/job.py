"""What all of a sweep's batches share, and keeping the record of what they used."""

import sys
import uuid
import warnings
from functools import cached_property
from importlib.metadata import (
    PackageNotFoundError,
    distribution,
    entry_points,
    packages_distributions,
)
from types import FunctionType

from linksim.errors import InputError, LinksimWarning
from linksim.experiments.folder import RECORD, StudyFolder
from linksim.experiments.held_files import HeldFiles
from linksim.experiments.own_modules import package_digest, sources_of
from linksim.experiments.trial_files import FilesRead
from linksim.experiments.versions import Versions, differences, versions_here
from linksim.provenance import modules_named, own_modules
from linksim.scenario.registry import CATALOGUES, registrations

KEPT = "Finished work is kept, and the same command resumes."


class Job:
    """One run of a sweep.

    Attributes:
        sources: The user's modules, as they are at the start.
    """

    def __init__(self, folder: StudyFolder, files: HeldFiles, own_code: list[object]) -> None:
        self.key, self.files, self._folder = uuid.uuid4().hex, files, folder
        self._code = [*own_code, *(factory for factory, _ in registrations().values())]
        self.has_own_code = bool(self._code)
        self._modules = modules_named(self._code)
        self.sources = sources_of(self._modules)
        self._own = {name.partition(".")[0] for name in (*self.sources, *own_modules(self._code))}
        self._told: set[str] = set()

    @cached_property
    def libraries(self) -> list[str]:
        """The distributions that the user's code names, or whose parts it could ask for."""
        if not self.has_own_code:
            return []
        offering = (
            point for kind in CATALOGUES for point in entry_points(group=f"linksim.{kind}s")
        )
        names = {point.dist.name for point in offering if point.dist}
        others = set()
        for package in self._installed({name.partition(".")[0] for name in self._modules}):
            try:
                names.add(distribution(package).name.lower())
            except (PackageNotFoundError, ValueError):
                others.add(package)
        known = packages_distributions() if others else {}  # which takes seconds
        return sorted(names.union(*(known.get(package, ()) for package in others)))

    @cached_property
    def plugins(self) -> dict[str, str | None]:
        """Digests of the installed packages that define the trial or a part, and are not sent."""
        defined = (each for each in self._code if isinstance(each, FunctionType | type))
        packages = self._installed({str(each.__module__).partition(".")[0] for each in defined})
        return {package: package_digest(package) for package in sorted(packages)}

    def _installed(self, packages: set[str]) -> set[str]:
        return packages - {*self._own, *sys.stdlib_module_names, "linksim", "__main__"}

    def note_versions(self, worker: str, versions: Versions) -> None:
        known = self._folder.record.get("worker_versions", [])
        if versions not in known:
            self._folder.amend(worker_versions=[*known, versions])
        if unlike := differences(versions, versions_here(tuple(self.libraries))):
            self.tell(
                f"The worker {worker} has {unlike}. Its trials can differ from this machine's, so "
                f"install the same versions on all. {RECORD} lists the workers' versions.",
                topic=unlike,
            )

    def note_files(self, read: FilesRead) -> None:
        """Before the batch is saved, so that no checkpoint rests on a file that is not recorded."""
        inputs, used = self._folder.record["inputs"], read.held | read.unheld
        for name, digest in used.items():
            if inputs.get(name, digest) != digest:
                raise InputError(
                    f"{name} is not the file that earlier trials read. Put that one on this "
                    f"machine, which sends it to the workers. {KEPT}"
                )
        for name in read.unheld:
            self.tell(
                f"{name} is not on this machine, so workers read their own copies of it, which "
                "must agree.",
                topic="unheld",
            )
        if used.keys() - inputs.keys():
            self._folder.amend(inputs=inputs | used)
        for name, digest in read.opened.items():
            self._note_opened(name, digest)

    def _note_opened(self, name: str, digest: str) -> None:
        opened = self._folder.record.get("opened_files", {})
        if digest in (earlier := opened.get(name, [])):
            return
        cure = "Read it before the sweep, and let your code use its contents, which are sent."
        if self.files.digest_now(name) not in (digest, None):
            raise InputError(
                f"your code opened {name}, and the worker's copy differs from this machine's. "
                f"Copy it there. Or: {cure} {KEPT}"
            )
        if earlier:
            self.tell(f"Your code opened {name}, which has changed since earlier trials. {cure}")
        self._folder.amend(opened_files=opened | {name: [*earlier, digest]})

    def tell(self, message: str, topic: str | None = None) -> None:
        """Once for each topic, as a hundred workers may share a fault."""
        if (topic or message) not in self._told:
            self._told.add(topic or message)
            warnings.warn(message, LinksimWarning, stacklevel=2)
