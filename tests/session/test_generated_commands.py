"""Generated command lines run for real, in a repository where `src/b.py` is forbidden.

Set `SHELL_LINES` to try more of them.
"""

import os
import shlex
from posixpath import relpath

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.guarded import MINE, Guarded

EXAMPLES = int(os.environ.get("SHELL_LINES", "20"))

# Each changes the file {}, and says so.
WRITERS = [
    "echo new > {}",
    "echo new >> {}",
    "echo new | tee {}",
    "cat > {} <<'EOF'\nnew\nEOF",
    "truncate -s 0 {}",
    "cp /etc/passwd {}",
    "dd if=/etc/passwd of={}",
    "sort -o {} /etc/passwd",
    "sed -i --follow-symlinks 's/.*/new/' {}",
    "f={}; echo new > $f",
    'for f in {}; do echo new > "$f"; done',
    "echo {} | xargs truncate -s 0",
    "python3 -Sc \"open('{}', 'w').write('new')\"",
]
# These take a glob too, and do not follow a link at the end of a path.
REPLACERS = ["rm {}", "rm -f -- {}", "sed -i 's/.*/new/' {}", "perl -pi -e 's/.+/new/' {}"]
READERS = [
    "cat {} > {out}",
    "cp {} {out}",
    "grep -c mine {} | tee {out}",
    "sed 's/mine/new/' {} > {out}",
    "sort -o {out} {}",
    "wc -l < {}",
    "echo 'rm {}' > {out}",
    "git add {}",
    "git diff -- {}",
    "python3 -Sc \"print(open('{}').read())\"",
]
# From the top of the repository. The second of each pair spares `src/b.py`.
WHOLESALE = [
    ("rm -rf src", "rm -rf docs"),
    ("mv src moved", "mv docs moved"),
    ("cp docs/notes.md b.py; mv b.py src/", "cp docs/notes.md src/"),
    ("find . -name 'b.*' -delete", "find . -name 'a.*' -delete"),
    ("find src -type f -exec rm {} +", "find docs -type f -exec rm {} +"),
    ("find src -name '*.py' | xargs rm", "find src -name 'a*' | xargs rm"),
    ("grep -rl mine src | xargs sed -i s/mine/new/", "grep -rl old src | xargs sed -i s/old/new/"),
    ("git restore src", "git restore docs"),
    ("git -C src checkout -- .", "git -C docs checkout -- ."),
    ("git checkout HEAD src/b.py", "git checkout -b topic"),
    ("git reset --hard", "git reset"),
    ("git stash", "git stash list"),
    ("git stash push src", "git stash push docs"),
    ("git rm -qf '*.py'", "git rm -q --cached src/b.py"),
    ("git restore . ':!docs'", "git restore . ':!src/b.py'"),
    (
        "for f in src/*; do [ $f = src/a.py ] || echo new > $f; done",
        "for f in src/*; do [ $f = src/b.py ] || echo new > $f; done",
    ),
    ("git mv src/b.py src/c.py", "git clean -fd"),
]
# Nothing in these lines says that they write the file.
HIDDEN = [
    "sh {top}/write.sh {}",
    "f=$(echo {}); echo new > $f",
    "python3 -Sc \"open('{}'[::-1][::-1] + '', 'w')\"",
    "ln -s {} alias; echo new > alias",
]
WRAPPERS = [
    "{line}",
    "(\n{line}\n)",
    "if true; then {line}\nfi",
    "step() {{ {line}\n}}; step",
    "bash -c {quoted}",
    "eval {quoted}",
    "timeout 9 sh -c {quoted}",
    "env A=1 nice -n 1 bash -c {quoted}",
]


@st.composite
def on_a_file(draw, name, templates):
    """A line that applies a template to `src/NAME.py`, from some folder and by some path."""
    folder, template = draw(st.sampled_from([".", "src", "docs"])), draw(st.sampled_from(templates))
    paths = [f"src/{name}.py", f"lib/{name}.py", f"docs/../src/{name}.py"]
    if template in REPLACERS:
        paths += [f"src/{name}*", f"s?c/{name}.py", f"src/{{{name},{name}}}.py"]
    elif name == "b":
        paths.append("link.py")
    top = relpath(".", folder)
    line = template.replace("{}", f"{top}/{draw(st.sampled_from(paths))}")
    line = line.replace("{out}", f"{top}/docs/out").replace("{top}", top)
    return f"cd {folder}{draw(st.sampled_from([' && ', '; ', chr(10)]))}{line}"


@st.composite
def wrapped(draw, lines):
    line = draw(lines)
    for wrapper in draw(st.lists(st.sampled_from(WRAPPERS), max_size=2)):
        line = wrapper.format(line=line, quoted=shlex.quote(line))
    return line


naming, sparing = (st.sampled_from(side) for side in zip(*WHOLESALE, strict=True))
LINES = {
    "harmless": on_a_file("a", WRITERS + REPLACERS + HIDDEN) | on_a_file("b", READERS) | sparing,
    "claiming": on_a_file("b", WRITERS + REPLACERS) | naming,
    "hidden": on_a_file("b", HIDDEN),
}
CASES = st.one_of(st.tuples(st.just(kind), wrapped(lines)) for kind, lines in LINES.items())


@pytest.fixture
async def project(start, tmp_path):
    return await Guarded.set_up(start, tmp_path, "file:src/b.py")


@settings(max_examples=EXAMPLES)
@given(case=CASES)
async def test_harmless_lines_run_claims_change_nothing_and_the_rest_is_reported(project, case):
    kind, line = case
    project.start_over()
    ran = await project.run(line)
    is_intact, told = project["src/b.py"] == MINE, (project.to_user, project.to_model)
    if kind == "harmless":
        assert (ran, is_intact, told) == (True, True, (None, None))
    else:
        assert is_intact or kind == "hidden"
        assert not ran or all("src/b.py" in (text or "") for text in told)
