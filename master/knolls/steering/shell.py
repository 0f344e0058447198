"""The terminal face: a prompt with history and completion, or a script on standard input."""

import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from knolls.farm.errors import ResultsPending
from knolls.farm.pool import Pool
from knolls.progress import Progress
from knolls.steering import tables
from knolls.steering.commands import COMMANDS, LEAVING, REFUSALS, STOPPED, execute, verb_of
from knolls.steering.helm import Helm
from knolls.steering.interactive import InteractiveFit, helm_of
from knolls.steering.names import Names, quoted

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_QUIET_SECONDS = 0.5
_STEP = ["lambda=", "k=", "factor=", "scaling="]
_WORDS = {
    "step": [*_STEP, "gauss-newton"],
    "fan": _STEP,
    "auto": ["fletcher", "lambda=", "width="],
    "undo": ["to"],
    "help": list(COMMANDS),
    "show": tables.VIEWS,
    "jacobian": ["all", "central", "without"],
    "include": ["failed", "parameters", "data", "constraints"],
    "exclude": ["failed", "parameters", "data", "constraints"],
}


class Shell:
    """Answers go to standard output; refusals and the progress of a round, to standard error."""

    def __init__(self, progress: Progress, pool: Pool) -> None:
        self.ending = False
        """Set by a signal after which an interruption must end the shell, and not only the command."""
        self._progress, self._pool = progress, pool
        self._helm: Helm | None = None
        self._began = time.monotonic()

    def watch(self, done: int, total: int) -> None:
        if (seconds := time.monotonic() - self._began) > _QUIET_SECONDS:
            reached = self._helm.reached if self._helm else []
            best = f"  chi2 {reached[-1]:.8g}" if reached else ""
            self._progress.tasks(done, total, self._pool, f"{seconds:.0f} s (Ctrl-C stops){best}")

    def tell(self, text: str) -> None:
        self._progress.note(text)

    def run_script(self, fit: InteractiveFit, lines: Iterable[str]) -> bool:
        """Carry out the lines, going on past a bad one. True if all were carried out."""
        helm, whole = helm_of(fit), True
        began = helm.log.head
        try:
            for number, line in enumerate(lines, 1):
                if verb_of(line) in LEAVING:
                    break
                if verb_of(line):
                    self._say(f"\n> {line.strip()[:200]}")
                    whole &= self._answer(fit, line, f"standard input, line {number}: ")
                    if helm.interrupted:
                        raise KeyboardInterrupt
        except ResultsPending:
            helm.log.go(began)  # The same script will be run again when the results are back.
            raise
        except KeyboardInterrupt:
            self.tell(STOPPED)
            return False
        return whole

    def converse(self, fit: InteractiveFit, history: Path) -> None:
        """Prompt for commands until `quit` or the end of input."""
        self._say(f"{tables.standing(helm_of(fit))}\n\nType help for the commands; Tab completes.\n")
        with _editing(helm_of(fit).names, history), suppress(EOFError):
            while not self.ending:
                line = ""
                try:
                    if verb_of(line := input("knolls> ")) in LEAVING:
                        break
                    self._answer(fit, line, "")
                except ResultsPending as pending:
                    self.tell(str(pending))
                except KeyboardInterrupt:
                    if line:
                        self.tell(STOPPED)
                print()

    def _say(self, text: str) -> None:
        self._progress.clear()
        if text:
            print(_CONTROLS.sub("?", text), flush=True)

    def _answer(self, fit: InteractiveFit, line: str, where: str) -> bool:
        self._helm, self._began = helm_of(fit), time.monotonic()
        try:
            answer = execute(fit, line)
        except REFUSALS as error:
            self.tell(f"error: {where}{error}")
            return False
        self._say(answer)
        return True


def completions(names: Names, before: str, text: str) -> list[str]:
    """What may stand for `text`, the word being typed after `before`."""
    verb = verb_of(before)
    words = _WORDS.get(verb, []) if verb else list(COMMANDS)
    found = [word + " " * (word[-1] != "=") for word in words if word.startswith(text.lower())]
    if verb == "set":
        return [f"{quoted(name)}=" for name in names.starting(text, "parameter")]
    if verb == "show" and len(before.split()) == 1:
        return found
    if verb in ("include", "exclude", "jacobian", "show"):
        typed = before.split()[1:]
        # The word may be the continuation of a name with spaces, whose beginning readline keeps.
        for skipped in range(len(typed) + 1):
            begun = "".join(f"{word} " for word in typed[skipped:])
            if whole := names.starting(begun + text):
                return found * (not begun) + [f"{name[len(begun) :]} " for name in whole]
    return found


@contextmanager
def _editing(names: Names, history: Path) -> Iterator[None]:
    import readline

    matches: list[str] = []

    def complete(text: str, index: int) -> str | None:
        if not index:
            matches[:] = completions(names, readline.get_line_buffer()[: readline.get_begidx()], text)
        return matches[index] if index < len(matches) else None

    readline.set_completer(complete)
    readline.set_completer_delims(" ")
    readline.parse_and_bind(
        "bind ^I rl_complete" if "libedit" in (readline.__doc__ or "") else "tab: complete"
    )
    readline.set_history_length(1000)
    with suppress(OSError):
        readline.read_history_file(history)
    try:
        yield
    finally:
        with suppress(OSError):
            readline.write_history_file(history)
