"""Find who handed in what, in a notebook, a folder or a zip.

Submitted files are only ever read. Zips are read in memory and never unpacked, so no entry's name
is used as a path on disk.
"""

import contextlib
import io
import os
import re
import unicodedata
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from vrlib.course.grading.reading import Notebook, Rejected, named_exercise, read_notebook
from vrlib.course.grading.results import MEGABYTE

MAX_FILE = 20 * MEGABYTE
MAX_INNER_ZIP = 100 * MEGABYTE  # unpacked, for a zip that one student hands in
MAX_ZIP = 2048 * MEGABYTE  # unpacked, for the whole class
MAX_ENTRIES = 20_000

_JUNK = {"__macosx", "__pycache__", "thumbs.db", "desktop.ini", "index.html"}
_PLATFORMS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<name>.+)_(?P<id>\d+)_assignsubmission_",  # Moodle
        r".+?_(?P<name>[^_]+)_attempt_\d{4}(-\d\d){5}(?P<id>)",  # Blackboard
        r"(?P<id>\d+)-\d+ - (?P<name>.+?) - ",  # Brightspace
        r"(?P<name>[^_]+)_(?:(?i:late)_)?(?P<id>\d{3,})_\d{3,}_",  # Canvas
    )
]


@dataclass(frozen=True)
class File:
    """A submitted file, or an empty folder, by its path within the submission."""

    path: tuple[str, ...]
    content: Notebook | Rejected

    @property
    def name(self) -> str:
        return "/".join(self.path)


def _clean(name: str) -> str:
    """Return a name as printable text, with its accents composed whichever system wrote it."""
    name = decode_name(name)
    return "".join(
        c if c.isprintable() else " " for c in unicodedata.normalize("NFC", name)
    ).strip()


def decode_name(name: str) -> str:
    """Repair a file name whose bytes were not UTF-8."""
    raw = name.encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _is_junk(path: tuple[str, ...]) -> bool:
    return any(part.startswith((".", "~$")) or part.lower() in _JUNK for part in path)


def _rejected(path: tuple[str, ...], status: str, reason: str) -> File:
    return File(path, Rejected(status, reason, named_exercise("/".join(path))))


def _open(path: tuple[str, ...], stream: IO[bytes], nested: bool) -> list[File]:
    content = stream.read(MAX_FILE + 1)
    if len(content) > MAX_FILE:
        return [_rejected(path, "too-large", f"The file is over {MAX_FILE // MEGABYTE} MB.")]
    if path[-1].lower().endswith(".zip") and not nested:
        try:
            inside = list(_zip_files(io.BytesIO(content), MAX_INNER_ZIP, path))
        except Rejected as error:
            return [_rejected(path, error.status, f"The zip {error}.")]
        return inside or [_rejected(path, "missing", "The zip is empty.")]
    try:
        return [File(path, read_notebook(content, path[-1]))]
    except Rejected as error:
        # A fresh one, since the traceback of the old one would keep the file's content alive.
        return [File(path, Rejected(error.status, str(error), error.exercise))]


def _entry_path(entry: zipfile.ZipInfo) -> tuple[str, ...]:
    name = entry.filename
    if not entry.flag_bits & 0x800:  # macOS writes UTF-8 names without setting this flag
        with contextlib.suppress(UnicodeError):
            name = name.encode("cp437").decode()
    parts = (_clean(part) for part in re.split(r"[/\\]", name))
    return tuple(part for part in parts if part not in ("", ".", ".."))


def _zip_files(
    source: Path | IO[bytes], limit: int, within: tuple[str, ...] = ()
) -> Iterator[File]:
    try:
        archive = zipfile.ZipFile(source)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise Rejected("unreadable", f"is damaged ({error})") from None
    with archive:
        entries = archive.infolist()
        if len(entries) > MAX_ENTRIES or sum(min(e.file_size, MAX_FILE) for e in entries) > limit:
            bounds = f"{MAX_ENTRIES:,} entries or {limit // MEGABYTE:,} MB unpacked"
            raise Rejected("too-large", f"holds more than {bounds}")
        for entry in entries:
            path = _entry_path(entry)
            if not path or _is_junk(path):
                continue
            if entry.is_dir():
                yield _rejected((*within, *path, ""), "missing", "The folder is empty.")
                continue
            try:
                with archive.open(entry) as stream:
                    yield from _open((*within, *path), stream, nested=bool(within))
            except Exception as error:  # each decompressor has its own, and a password another
                reason = f"The zip entry cannot be read ({error})."
                yield _rejected((*within, *path), "unreadable", reason)


def _disk_file(location: Path, path: tuple[str, ...]) -> list[File]:
    try:
        with location.open("rb") as stream:
            return _open(path, stream, nested=False)
    except OSError as error:
        return [_rejected(path, "unreadable", f"The file cannot be read ({error.strerror}).")]


def _folder_files(folder: Path, skip: Path | None, within: tuple[str, ...] = ()) -> Iterator[File]:
    for location in sorted(folder.iterdir()):
        path = (*within, _clean(location.name) or "_")
        if _is_junk(path) or (skip and location.is_dir() and location.resolve() == skip):
            continue
        if location.is_symlink() or not (location.is_dir() or location.is_file()):
            yield _rejected(path, "not-a-notebook", "Links and special files are not followed.")
        elif location.is_file():
            yield from _disk_file(location, path)
        elif not os.access(location, os.R_OK | os.X_OK):
            yield _rejected((*path, ""), "unreadable", "The folder cannot be read.")
        else:
            yield _rejected((*path, ""), "missing", "The folder is empty.")
            yield from _folder_files(location, skip, path)


def _platform(name: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.match(name) for pattern in _PLATFORMS)), None)


def _unwrapped(files: list[File]) -> list[File]:
    """Drop the one folder round a zipped class, but not the folder of a lone student."""
    tops = {file.path[0] for file in files}
    if len(tops) != 1 or any(len(file.path) == 1 for file in files) or _platform(*tops):
        return files
    inner = [File(file.path[1:], file.content) for file in files if file.path[1]]
    exercises = [file.content.exercise for file in inner if isinstance(file.content, Notebook)]
    several = len(set(exercises)) < len(exercises) or any(len(file.path) > 1 for file in inner)
    return _unwrapped(inner) if several else files


def _owner(file: File, default: str) -> tuple[str, str]:
    """Return the student's name, and the platform's number for them if there is one."""
    top = file.path[0]
    if match := _platform(top):
        return match["name"].strip(), match["id"]
    if len(file.path) > 1 and not top.lower().endswith(".zip"):
        return top, ""
    # "hw" and "hw (1)" may be two attempts or two students. Two rows lose nobody's grade.
    stem = re.sub(r"\.ipynb$", "", PurePosixPath(top).stem)
    rest = stem.replace(named_exercise(stem) or "\0", "").strip(" _-.")
    if rest == stem.strip(" _-.") or re.fullmatch(r"\(\d+\)", rest):
        return stem, ""
    return rest or default, ""


def find_submissions(path: Path, skip: Path | None = None) -> dict[str, list[File]]:
    """Return each student's files. `skip` is a folder to leave out, such as the output's."""
    if path.is_dir():
        files, default = list(_folder_files(path, skip and skip.resolve())), path.resolve().name
    elif not path.is_file():
        raise ValueError(f"there is no file or folder {path}")
    elif path.suffix.lower() == ".zip":
        try:
            files, default = _unwrapped(list(_zip_files(path, MAX_ZIP))), path.stem
        except Rejected as error:
            raise ValueError(f"{path} {error}") from None
    else:
        files, default = _disk_file(path, (_clean(path.name),)), path.resolve().parent.name
    if not files:
        raise ValueError(f"there are no submissions in {path}")

    owners = [_owner(file, _clean(default)) for file in files]
    numbers = defaultdict(set)
    for name, number in owners:
        numbers[name].add(number)
    students = defaultdict(list)
    for (name, number), file in zip(owners, files, strict=True):
        students[f"{name} ({number})" if number and len(numbers[name]) > 1 else name].append(file)
    return dict(sorted(students.items()))
