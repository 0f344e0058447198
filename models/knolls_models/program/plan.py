"""What the master tells a worker about a program, as plain data in a recipe."""

from typing import Any, TypedDict


class TemplateFile(TypedDict):
    source: str
    text: str
    encoding: str


class InstructionFile(TypedDict):
    source: str
    text: str


class Program(TypedDict):
    name: str
    command: list[str]
    build: list[str]
    files: list[str]
    """Which of the recipe's files it needs."""
    templates: dict[str, TemplateFile]
    """By the input that each becomes."""
    instructions: dict[str, InstructionFile]
    """By the output that each reads."""
    stdin: str | None
    stdout: str
    installed: list[str]
    """Hashes of the programs that the command names but does not ship. They only mark the recipe."""


class Task(TypedDict):
    """One part of the model."""

    program: int
    size: int
    names: list[str] | None
    """Of its rows; as the instruction files spell them, if there are any."""
    columns: dict[str, list[Any]] | None


class Plan(TypedDict):
    parameters: list[str]
    widths: list[int]
    programs: list[Program]
    tasks: list[Task]
    timeout: float | None


PARAMETERS_FILE = "parameters.json"
ROWS_FILE = "rows.json"
STDOUT_FILE = "stdout.txt"
STDERR_FILE = "stderr.txt"
