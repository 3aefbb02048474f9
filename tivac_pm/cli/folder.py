"""The folder of ``--out``. It holds one run's results, or is left untouched."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from tivac_pm.errors import TivacError
from tivac_pm.support.atomic import as_path, replace_together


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
        self.require_usable()  # another run may have finished meanwhile
        files = {self.path / name: content for name, content in contents.items()}
        made: list[Path] = []
        try:
            for folder in {path.parent.absolute() for path in files}:
                made += [each for each in (folder, *folder.parents) if not each.exists()]
                folder.mkdir(parents=True, exist_ok=True)
            # An earlier figure or table that has no successor shows another result.
            replace_together(files, obsolete=set(self._earlier_in_subfolders()) - set(files))
        except OSError as error:
            raise TivacError(f"Cannot write in {str(self.path)!r}: {error.strerror}.") from error
        finally:
            for folder in sorted(made, reverse=True):
                with suppress(OSError):
                    folder.rmdir()  # succeeds only if a failure has left it empty

    def require_usable(self) -> None:
        """Refuse a folder that cannot be written, or whose files would be lost."""
        try:
            for name in self.outputs.companions:
                if (path := self.path / name).exists() and not self._is_source(path):
                    raise TivacError(
                        f"{str(path)!r} would be left beside results that it does not belong to. "
                        "Remove it, or choose another --out."
                    )
            named = (self.path / name for name in self.outputs.names)
            for path in (*named, *self._earlier_in_subfolders()):
                if path.exists():
                    self._require_replaceable(path)
            for folder in (self.path, *(self.path / name for name in self.outputs.subfolders)):
                places = (folder, *folder.absolute().parents)
                TemporaryFile(dir=next(path for path in places if path.exists())).close()
        except OSError as error:
            raise TivacError(f"Cannot write in {str(self.path)!r}: {error.strerror}.") from error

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
        shown = repr(str(path))
        if self._is_source(path):
            raise TivacError(f"{shown} is the data file. Choose another --out.")
        if path.is_dir():
            raise TivacError(f"{shown} is a folder. Choose another --out.")
        if not self.overwrite:
            raise TivacError(
                f"{shown} exists. Pass --overwrite to replace the earlier results, "
                "or choose another --out."
            )
