"""Read one program's keys in a job file, with its templates, instructions and files."""

import codecs
import glob
import os
import posixpath
import warnings
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from knolls_models.errors import InputError, InputWarning
from knolls_models.model import ship_files
from knolls_models.paths import find_input
from knolls_models.program import plan
from knolls_models.program.commands import installed, programs_in, read_command, scripts_in
from knolls_models.program.instructions import Instructions, parse_instructions
from knolls_models.program.pest import MAX_PEST_BYTES
from knolls_models.program.templates import Template, parse_template
from knolls_models.settings import Section
from knolls_models.text import CODE_PAGES, read_bytes, read_text, recognise
from knolls_protocol.recipe import ShippedFile, is_inside

PROGRAM_KEYS = ("command", "shell", "build", "files", "templates", "instructions", "stdin", "stdout")

_JOURNAL = "journal.knolls"


class Definition(NamedTuple):
    section: Section
    program: plan.Program
    files: dict[str, ShippedFile]
    templates: Sequence[Template]
    instructions: Sequence[Instructions]


def read_program(section: Section, parameters: Sequence[str], common: Sequence[str] = ()) -> Definition:
    """`common` names the files that every program of the job gets."""
    command, words = read_command(section, "command")
    build, build_words = read_command(section, "build") if "build" in section else ([], [])
    stdout = _inside(section, "stdout", section.text("stdout", plan.STDOUT_FILE))

    template_files, templates = {}, []
    for target, path in _pairs(section, "templates"):
        text, encoding = recognise(read_bytes(path, MAX_PEST_BYTES), path)
        templates.append(parse_template(text, str(path), parameters))
        # In its own code page, a template keeps the columns that a Fortran format counts in bytes.
        encoding = encoding if encoding in CODE_PAGES else "utf-8"
        template_files[target] = plan.TemplateFile(source=path.name, text=text, encoding=encoding)
    instruction_files, instructions = {}, []
    for output, path in _pairs(section, "instructions"):
        text = read_text(path, MAX_PEST_BYTES)
        instructions.append(parse_instructions(text, str(path)))
        instruction_files[output] = plan.InstructionFile(source=path.name, text=text)

    inputs = [*template_files] or [plan.PARAMETERS_FILE]
    outputs = [*instruction_files, stdout, plan.STDERR_FILE]
    for name in set(inputs) & set(outputs):
        cause = f'would write "{name}" and read it as output too, so a failed run could pass for a good one.'
        raise section.error(None, f"{cause} Give the output another name.")
    stdin = section.text("stdin", None if templates else plan.PARAMETERS_FILE)
    stdin = None if stdin is None else _inside(section, "stdin", stdin)

    programs = [*programs_in(words), *programs_in(build_words), *scripts_in([*words, *build_words])]
    files = _files(section, common, programs, stdin, inputs + outputs)
    if stdin and stdin not in [*inputs, *files] and not build:
        raise section.error("stdin", f'is "{stdin}", which is neither in templates nor a file. Add it.')
    _check_words(section, words, [*files, *inputs, *outputs])
    for executed in (command, build):
        if executed and "/" not in executed[0] and executed[0] in files:
            executed[0] = f"./{executed[0]}"
    program = plan.Program(
        name=section.text("name", PurePosixPath(next(scripts_in(words[:3]), words[0])).name),
        command=command,
        build=build,
        files=list(files),
        templates=template_files,
        instructions=instruction_files,
        stdin=stdin,
        stdout=stdout,
        installed=installed([word for word in words if word.removeprefix("./") not in files]),
    )
    return Definition(section, program, files, templates, instructions)


def _pairs(section: Section, key: str) -> Iterator[tuple[str, Path]]:
    """The program's own file, and the PEST file that describes it."""
    table = section.section(key)
    for name in table:
        if isinstance(table.values[name], dict):
            raise table.error(name, 'is a table. Put a name with a dot in quotes, as in "input.dat".')
        try:
            path = find_input(table.text(name), section.source)
        except InputError as error:
            cause = str(error).removeprefix(f"{section.source}: ")
            order = "The program's own file stands before the =, and the PEST file after it."
            raise table.error(name, f"cannot be used: {cause} {order}") from None
        yield _inside(table, name, name), path


def _inside(section: Section, key: str, name: str) -> str:
    name = posixpath.normpath(name.replace("\\", "/"))
    if not is_inside(name):
        raise section.error(key, 'lies outside the run\'s own folder. Give a relative name, without "..".')
    return name


def _files(
    section: Section, common: Sequence[str], programs: Sequence[str], stdin: str | None, made: Sequence[str]
) -> dict[str, ShippedFile]:
    """The declared files and the program itself, less all that a run makes: an old output must not travel."""
    folder = section.source.parent.absolute()
    executed = {posixpath.normpath(word) for word in programs if is_inside(word)}
    implied = [name for name in [*sorted(executed), stdin] if name and os.path.isfile(folder / name)]
    if "build" in section:
        implied = [name for name in implied if name != posixpath.normpath(programs[0])]
    listed = _matches(section, folder, [*common, *section.texts("files", [])])
    declared = [name for name in listed if posixpath.normpath(name) not in made]
    files = ship_files(folder, [*declared, *implied], section.source)
    return {
        name: ShippedFile(_runnable(content), True) if name in executed else ShippedFile(content, executable)
        for name, (content, executable) in sorted(files.items())
        if name not in made
    }


def _matches(section: Section, folder: Path, patterns: Sequence[str]) -> Iterator[str]:
    """The names that `files` means. A pattern passes over the job file and the results of fits."""
    for pattern in patterns:
        pattern = "*" if posixpath.normpath(pattern) == "." else pattern
        if not is_inside(pattern) or os.path.exists(folder / pattern):
            yield pattern
            continue
        found = sorted(glob.glob(pattern, root_dir=folder))
        found = [name for name in found if not os.path.exists(folder / name.partition("/")[0] / _JOURNAL)]
        yield from [name for name in found if name != section.source.name] or [pattern]


def _runnable(content: bytes) -> bytes:
    """A script that was saved on Windows, as a Unix kernel and shell need it."""
    text = content.removeprefix(codecs.BOM_UTF8)
    if not text.startswith(b"#!") or b"\0" in text:
        return content
    return text.replace(b"\r\n", b"\n")


def _check_words(section: Section, words: Sequence[str], present: Sequence[str]) -> None:
    """Catch a command that names a file which the run's folder will not hold."""
    program = posixpath.normpath(words[0])
    if "/" in words[0] and not os.path.isabs(program) and program not in present:
        if not is_inside(program):
            remedy = "Copy or link it to beside the job file, or give its absolute path on the workers."
            raise section.error(
                "command", f'runs "{words[0]}", which lies outside the job\'s folder. {remedy}'
            )
        if "build" not in section and not section.flag("shell", False):
            remedy = "Compile it, or add a build command. Names are relative to the job file."
            raise section.error("command", f'runs "{words[0]}", but there is no such file. {remedy}')
    for before, word in pairwise(words):
        missing = is_inside(word) and posixpath.normpath(word) not in present and ">" not in before
        if missing and "build" not in section and os.path.isfile(section.source.parent / word):
            cause = (
                f'names "{word}", which is not copied to the run\'s folder. If it is read, add it to files.'
            )
            warnings.warn(str(section.error("command", cause)), InputWarning, stacklevel=2)
