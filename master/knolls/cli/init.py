"""knolls init"""

import shlex
import shutil
from pathlib import Path

import click

import knolls
from knolls_models.errors import InputError
from knolls_models.settings import suggestion
from knolls_workers.atomic import replacing


@click.command()
@click.argument("example", required=False)
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
def command(example: str | None, folder: Path | None) -> int:
    """Copy a runnable example to DIR (by default, a folder of its name). With no EXAMPLE, list them."""
    examples = _examples()
    if example is None:
        for name, source in examples.items():
            heading = (source / "README.md").read_text(encoding="utf-8").partition("\n")[0]
            click.echo(f"{name:<{max(map(len, examples))}}  {heading.lstrip('# ')}")
        return 0
    if example.casefold() not in examples:
        nearest = suggestion(example, examples, "examples")
        raise InputError(f'there is no example "{example}". {nearest} "knolls init" lists them.')
    folder = folder or Path(example.casefold())
    _copy(examples[example.casefold()], folder)
    click.echo(f"Copied the {example} example to {folder}; see {folder / 'README.md'}.")
    if (examples[example.casefold()] / "job.toml").exists():
        click.echo(f"The job is {shlex.quote(str(folder / 'job.toml'))}, for knolls fit, check or steer.")
    return 0


def _examples() -> dict[str, Path]:
    package = Path(knolls.__file__).resolve().parent
    # A wheel carries the examples inside the package; a checkout has them at its top.
    home = package / "_examples" if (package / "_examples").is_dir() else package.parents[1] / "examples"
    return {readme.parent.name: readme.parent for readme in sorted(home.glob("*/README.md"))}


def _copy(source: Path, folder: Path) -> None:
    """Copy all or nothing. A file that is already there must be the example's own, unchanged."""
    names = [path.relative_to(source) for path in sorted(source.rglob("*")) if path.is_file()]
    # In a checkout, an example may have been run where it lies.
    names = [name for name in names if not any(part.endswith(("__pycache__", "-out")) for part in name.parts)]
    for name in names:
        target = folder / name
        for above in target.parents:
            if (above.exists() or above.is_symlink()) and not above.is_dir():
                raise InputError.at(above, None, "this is not a folder. Name a new or empty folder.")
        unchanged = target.is_file() and target.read_bytes() == (source / name).read_bytes()
        if (target.exists() or target.is_symlink()) and not unchanged:
            raise InputError.at(
                target, None, "this already exists, and nothing was copied. Name a new folder."
            )
    for name in names:
        if not (folder / name).exists():
            with replacing(folder / name) as draft:
                shutil.copyfile(source / name, draft)
                if (source / name).stat().st_mode & 0o100:
                    draft.chmod(draft.stat().st_mode | 0o111)
