"""What is known of programs: which run other commands, and which take a script."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from revise_proxy.core.command_patterns import program_name

SHELLS = frozenset({"sh", "bash", "zsh", "dash", "ksh", "fish"})
INTERPRETERS = frozenset({"python", "node", "bun", "deno", "ruby", "perl", "php"})

# These run some of their arguments. Rather than know each one's options, every tail is tried.
_WRAPPERS = SHELLS | {
    *("env", "sudo", "doas", "su", "command", "builtin", "exec", "eval", "time", "timeout"),
    *("nohup", "nice", "ionice", "setsid", "stdbuf", "flock", "xargs", "parallel", "watch"),
    *("trap", "script", "strace", "uvx", "npx", "bunx", "busybox"),
}
# The arguments of these are data, and never a command.
_PLAIN = frozenset(
    {
        *("echo", "printf", "cat", "head", "tail", "less", "wc", "sort", "cut", "tr", "diff", "jq"),
        *("grep", "egrep", "fgrep", "rg", "ag", "sed", "awk", "ls", "tree", "stat", "file", "du"),
        *("man", "tldr", "help", "which", "whereis", "type", "test", "cd", "pgrep", "pkill", "ps"),
        *("rm", "mv", "cp", "ln", "tee", "touch", "mkdir", "chmod", "chown", "truncate", "dd"),
        *("tar", "rsync", "scp", "curl", "wget", "kill", "make", "pytest", "mypy", "ruff", "gh"),
        *("pip", "apt", "apt-get", "brew", "psql", "terraform", "helm", "aws", "revise-proxy"),
    }
)
# These run a command only after one of the words given.
_RUNS_AFTER = {
    "find": ("-exec", "-execdir", "-ok", "-okdir"),
    "git": ("foreach", "run"),
    **dict.fromkeys(INTERPRETERS, ("-m",)),
    **dict.fromkeys(("uv", "poetry", "pipx", "pipenv", "pdm", "hatch", "conda"), ("run",)),
    **dict.fromkeys(("npm", "pnpm", "yarn", "bundle", "cargo", "go"), ("exec", "dlx")),
    **dict.fromkeys(("docker", "podman", "kubectl"), ("exec", "run")),
}
_RUNS_ELSEWHERE = frozenset({"docker", "podman", "kubectl"})
_TAKES_QUOTED_COMMANDS = frozenset({"eval", "trap", "watch", "parallel", "ssh", "tmux", "env"})
_SCRIPT_OPTION = re.compile(r"-[a-z]*c|--(?:command|cmd|exec|run)")
_GIT_SCRIPT_OPTIONS = frozenset({"-x", "--exec", "foreach"})
_NAMES_A_USER = frozenset({"-u", "--user", "-g", "--group"})  # as in `sudo -u git git push`
_CODE_OPTION = re.compile(r"-[a-zA-Z]*[ceE]|-p|-r|--eval|eval")


def is_known(word: str) -> bool:
    name = program_name(word)
    return name in _WRAPPERS or name in _PLAIN or name in _RUNS_AFTER


def starts(words: Sequence[str]) -> Iterator[tuple[int, bool]]:
    """Each place where a command may begin, and whether only known wrappers come before it."""
    known, wrapped, place = True, False, 0
    while place < len(words):
        name = program_name(words[place])
        is_repeated = place > 0 and words[place] == words[place - 1] and name in _WRAPPERS
        if place == 0 or not (words[place].startswith("-") or is_repeated):
            yield place, known
        is_a_value = place > 0 and words[place - 1] in _NAMES_A_USER
        only_looks_up = name == "command" and {"-v", "-V"} & set(words[place + 1 : place + 2])
        if (name in _PLAIN and not is_a_value) or only_looks_up:
            return
        if name in _RUNS_AFTER and not is_a_value:
            later = range(place + 1, len(words))
            place = next((at for at in later if words[at] in _RUNS_AFTER[name]), len(words))
            known, wrapped = known and name not in _RUNS_ELSEWHERE, True
        elif name in _WRAPPERS:
            wrapped = True
        elif not wrapped or _is_the_wrapped_program(words[place - 1], words[place]):
            known = False
        place += 1


def _is_the_wrapped_program(before: str, word: str) -> bool:
    """As against a wrapper's own argument, such as a time, a lock file or an option's value."""
    may_be_a_value = before == "flock" or (before.startswith("-") and before not in ("-m", "--"))
    return not may_be_a_value and re.fullmatch(r"[a-zA-Z][\w.-]*", word) is not None


def scripts(words: Sequence[str]) -> Iterator[str]:
    """The arguments that are themselves command lines, as in `bash -c` or `git rebase --exec`."""
    name = program_name(words[0])
    if name in _PLAIN or name in INTERPRETERS:
        return
    for before, word in pairwise(words):
        if is_known(word) and before not in _NAMES_A_USER:
            return  # the arguments from here on are that program's
        option, equals, value = word.partition("=")
        if name == "git":
            if before in _GIT_SCRIPT_OPTIONS:
                yield word
            elif option == "--exec":
                yield value
        elif equals and _SCRIPT_OPTION.fullmatch(option):
            yield value
        elif name in _TAKES_QUOTED_COMMANDS or name in SHELLS:
            if re.search(r"[\s;&|>]", word) and (name != "env" or before == "-S"):
                yield word
        elif _SCRIPT_OPTION.fullmatch(before) and " " in word:
            yield word


def inline_code(words: Sequence[str], stdin: str) -> str:
    """The program that an interpreter is given on its command line, or on standard input."""
    if program_name(words[0]) not in INTERPRETERS:
        return ""
    for place, word in enumerate(words[1:], start=1):
        if _CODE_OPTION.fullmatch(word):
            return "\n".join(words[place + 1 :])
        if word == "-":
            break
        if not word.startswith("-"):
            return ""
    return stdin


def reads_a_script_from_stdin(words: Sequence[str]) -> bool:
    has_its_own = any(re.fullmatch(r"-\w*c\w*|.*\.sh|(?!/dev/).*/.*", word) for word in words[1:])
    return program_name(words[0]) in SHELLS and not has_its_own
