"""Copy the students' notebooks out of the installed package."""

from importlib import metadata
from pathlib import Path


def _notebooks() -> list[Path]:
    """Return the exercises of the checkout that this is run from, or else those of the wheel."""
    checkout = Path(__file__).resolve().parents[2]
    if (checkout / "pyproject.toml").exists() and (checkout / "solutions").is_dir():
        return sorted((checkout / "exercises").glob("*.ipynb"))
    try:
        installed = metadata.files("vrlib") or []
    except metadata.PackageNotFoundError:
        return []
    return sorted(Path(str(file.locate())) for file in installed if file.suffix == ".ipynb")


def hand_out(folder: Path) -> dict[Path, bool]:
    """Copy every exercise that `folder` lacks. Return each one's path, and whether it is new."""
    notebooks = {path.name: path.read_bytes() for path in _notebooks()}
    if not notebooks:
        raise ValueError("this installation has no exercises: install vrlib again with pip")
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    copied = {}
    for name, content in notebooks.items():
        try:
            with (folder / name).open("xb") as stream:  # "x" fails rather than overwrite
                stream.write(content)
            copied[folder / name] = True
        except FileExistsError:
            copied[folder / name] = False
    return copied
