"""The folder of a run's results. Nothing in it changes until every new file is whole."""

import json
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from jsvar._checks import warn
from jsvar._files import reporting_write_errors, write_atomically, write_remedy
from jsvar.errors import ArgumentError, ResourceError

REPORT, RECORD, WORKBOOK = "report.html", "run.json", "tables.xlsx"
_PARTS = ("draws", "tables", "figures")
_OWN_FILE = re.compile(rf"({'|'.join(_PARTS)})/[\w-]+\.(nc|csv|tex|png|pdf)", re.ASCII)
_LONGEST_STEM = 40
_Move = tuple[str, Path, Path]  # a file's name, the folder it leaves and the one it enters


def stem(number: int, name: str) -> str:
    """A piece of a file name that every system can hold. The number keeps names apart."""
    words = re.findall(
        r"\w+", unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    )
    return "-".join([str(number), *words]).lower()[:_LONGEST_STEM].rstrip("-")


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.checkpoints = path, path / ".checkpoints"
        self._staging, self._aside = path / ".unfinished", path / ".earlier"

    @contextmanager
    def claimed(self, overwrite: bool) -> Iterator[None]:
        """Keep other runs out, and fail before the work if the results could not be written."""
        with reporting_write_errors(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        # The system releases the lock however its holder ends; the file alone means nothing.
        lock = filelock.FileLock(self.path / ".lock", blocking=False, fallback_to_soft=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise ResourceError(
                f"Another run is writing to {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:  # some cluster disks have no locks
            warn(f"Cannot lock {self.path}: {error.strerror}. Start no other run in this folder.")
        try:
            taken = [
                name for name in (REPORT, RECORD, WORKBOOK, *_PARTS) if (self.path / name).exists()
            ]
            if taken and not overwrite:
                raise ArgumentError(
                    f"{self.path} already holds {taken[0]}. Choose another folder, or replace the "
                    "results with --overwrite."
                )
            yield
        finally:
            lock.release()

    def new(self, name: str) -> Path:
        return self._staging / name

    def write(self, name: str, content: bytes) -> None:
        write_atomically(self.new(name), content)

    @contextmanager
    def replacing(self, record: dict) -> Iterator[None]:
        """Files written inside take their places at the end, the report last."""
        shutil.rmtree(self._staging, ignore_errors=True)
        try:
            with reporting_write_errors(self.path):
                for part in _PARTS:
                    self.new(part).mkdir(parents=True)
            yield
            with reporting_write_errors(self.path):
                self._publish(record)
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)
        shutil.rmtree(self.checkpoints, ignore_errors=True)

    def _publish(self, record: dict) -> None:
        files = sorted(
            f"{part}/{file.name}" for part in _PARTS for file in self.new(part).iterdir()
        )
        files += [WORKBOOK] if self.new(WORKBOOK).exists() else []
        self.write(RECORD, json.dumps({**record, "files": files}, indent=2).encode())
        for part in _PARTS:
            (self.path / part).mkdir(exist_ok=True)
            (self._aside / part).mkdir(parents=True, exist_ok=True)
        # Every old file leaves before a new one comes, so not even a kill can mix the two. The
        # record stays longest, since it tells the next run which files are its to remove.
        old = [REPORT, *sorted({*self._earlier_files(), *files}), RECORD]
        moves = [(name, self.path, self._aside) for name in old if (self.path / name).is_file()] + [
            (name, self._staging, self.path) for name in [RECORD, *files, REPORT]
        ]
        done: list[_Move] = []
        try:
            for name, source, target in moves:
                (source / name).replace(target / name)
                done.append((name, source, target))
        except BaseException as error:
            self._undo(done)
            if not isinstance(error, OSError):
                raise
            raise ResourceError(
                f"Cannot replace {self.path / name}: {error.strerror}. {write_remedy(error)}, and "
                "run again. The earlier results are unchanged."
            ) from error
        shutil.rmtree(self._aside, ignore_errors=True)

    def _undo(self, moves: list[_Move]) -> None:
        try:
            for name, source, target in reversed(moves):
                shutil.move(target / name, source / name)
        except OSError as error:
            raise ResourceError(
                f"Cannot replace the results, nor put back {self.path / name}: {error.strerror}. "
                f"The earlier files that are missing are in {self._aside}."
            ) from error
        shutil.rmtree(self._aside, ignore_errors=True)

    def _earlier_files(self) -> list[str]:
        """Those that the last run wrote, as against any that the user has added."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            listed = json.loads((self.path / RECORD).read_bytes())["files"]
            return [name for name in listed if _OWN_FILE.fullmatch(name)]
        return []
