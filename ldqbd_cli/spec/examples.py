"""The specs that come with the package."""

from pathlib import Path

from ldqbd_cli.errors import InputError, suggest


def bundled_specs() -> dict[str, Path]:
    """The file of each bundled spec, by its name."""
    package = Path(__file__).parent.parent
    # An install copies specs/ into the package. In a checkout it stands beside it.
    folder = package / "specs" if (package / "specs").is_dir() else package.parent / "specs"
    return {p.stem: p for p in sorted(folder.iterdir()) if p.suffix in (".yaml", ".toml")}


def bundled_spec(name: str) -> Path:
    """The file of one bundled spec. The name may have a suffix, and any letter case."""
    specs = bundled_specs()
    stem = name.lower().removesuffix(".yaml").removesuffix(".toml")
    if stem not in specs:
        raise InputError(f"there is no example '{name}'", remedy=suggest(stem, specs, "examples"))
    return specs[stem]
