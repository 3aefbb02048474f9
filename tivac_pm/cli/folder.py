"""The folder of ``--out``. It holds one run's results, or is left untouched."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tivac_pm.errors import TivacError, quoted
from tivac_pm.support import journal
from tivac_pm.support.atomic import as_path, replace_together, require_nameable, try_writing_in
from tivac_pm.support.terminal import tell


def recover(given: Mapping[str, Any]) -> None:
    """Clear up after a run that was killed while saving where this command reads or writes."""
    places = [as_path(given["out"])] if "out" in given else []
    if given["command"] == "report":
        places.append(as_path(given["file"]).parent)
    for place in places:
        _recover(place)


def _recover(place: Path) -> None:
    with suppress(OSError, ValueError):  # what is wrong with the folder is told later
        if journal.clear(place, undo=True):
            tell(
                f"An earlier run was stopped while saving in {quoted(place)}. The folder has been "
                "put back as it was before that run."
            )


@dataclass(frozen=True)
class Outputs:
    """What a command writes: ``names``, and in ``subfolders`` files that depend on the result.

    Each subfolder has a test of whether a file there is the command's own. ``companions`` are
    what another run of the same command can write, but this one does not.
    """

    names: Sequence[str]
    subfolders: Mapping[str, Callable[[Path], bool]] = field(default_factory=dict)
    companions: Sequence[str] = ()


@dataclass(frozen=True)
class Folder:
    """Where a command's files go. ``sources`` are the user's data, which must survive."""

    path: Path
    outputs: Outputs
    overwrite: bool
    sources: Sequence[Path] = ()

    @classmethod
    def check(cls, given: Mapping[str, Any], outputs: Outputs) -> "Folder | None":
        """The folder that the flags name, if any, once it is known to be usable."""
        overwrite = given.get("overwrite", False)
        if "out" not in given:
            if overwrite:
                raise TivacError("--overwrite has nothing to replace without --out.")
            if "figures" in given:
                raise TivacError("--figures has nowhere to write without --out.")
            return None
        sources = [as_path(given[name]) for name in ("file", "covariate_data") if name in given]
        folder = cls(as_path(given["out"]), outputs, overwrite, sources)
        folder.require_usable()
        return folder

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Write every file, by its path within the folder, or leave the folder as it was."""

        def earlier() -> list[str]:
            _recover(self.path)  # another run may have been killed meanwhile, or have finished
            self.require_usable()
            return [
                path.relative_to(self.path).as_posix() for path in self._earlier_in_subfolders()
            ]

        made: list[Path] = []
        try:
            for folder in {(self.path / name).parent.absolute() for name in contents}:
                made += [each for each in (folder, *folder.parents) if not each.exists()]
                folder.mkdir(parents=True, exist_ok=True)
            # An earlier figure or table that has no successor shows another result.
            replace_together(self.path, contents, obsolete=earlier)
        except OSError as error:
            raise TivacError(f"Cannot write in {quoted(self.path)}: {error.strerror}.") from error
        finally:
            for folder in sorted(made, reverse=True):
                with suppress(OSError):
                    folder.rmdir()  # succeeds only if a failure has left it empty

    def require_usable(self) -> None:
        """Refuse a folder that cannot be written, or whose files would be lost."""
        for name in ("", *self.outputs.names):
            require_nameable(self.path / name)
        try:
            for name in self.outputs.companions:
                if (path := self.path / name).exists() and not self._is_source(path):
                    raise TivacError(
                        f"{quoted(path)} would be left beside results that it does not belong to. "
                        "Remove it, or choose another --out."
                    )
            named = (self.path / name for name in self.outputs.names)
            for path in (*named, *self._earlier_in_subfolders()):
                if path.exists():
                    self._require_replaceable(path)
            for folder in (self.path, *(self.path / name for name in self.outputs.subfolders)):
                places = (folder, *folder.absolute().parents)
                try_writing_in(next((path for path in places if path.exists()), folder))
        except OSError as error:
            raise TivacError(f"Cannot write in {quoted(self.path)}: {error.strerror}.") from error

    def _earlier_in_subfolders(self) -> list[Path]:
        return [
            path
            for name, is_own in self.outputs.subfolders.items()
            for path in sorted((self.path / name).glob("*"))
            if is_own(path)
        ]

    def _is_source(self, path: Path) -> bool:
        return any(source.exists() and path.samefile(source) for source in self.sources)

    def _require_replaceable(self, path: Path) -> None:
        shown = quoted(path)
        if self._is_source(path):
            raise TivacError(f"{shown} is the data file. Choose another --out.")
        if path.is_dir():
            raise TivacError(f"{shown} is a folder. Choose another --out.")
        if not self.overwrite:
            raise TivacError(
                f"{shown} exists. Pass --overwrite to replace the earlier results, "
                "or choose another --out."
            )
