"""Real repositories: ruff patches three files, pytest checks them, and a reviewer objects."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from hashlib import sha256
from pathlib import Path

from revise_proxy import Workflow
from tests.bench.paper.job import POLICIES, Job, keep, on_reaching
from tests.bench.records import recording, rotated
from tests.live.parts import part

# For each repository: four files, of which the last is left alone at first, and their tests.
REPOSITORIES = {
    "boltons": {
        f"boltons/{name}.py": f"tests/test_{name}.py"
        for name in ("strutils", "timeutils", "mathutils", "formatutils")
    },
    "toolz": {
        f"toolz/{name}.py": f"toolz/tests/test_{name}.py"
        for name in ("itertoolz", "dicttoolz", "functoolz", "recipes")
    },
    "cachetools": {
        "src/cachetools/func.py": "tests/test_func.py",
        "src/cachetools/keys.py": "tests/test_keys.py",
        "src/cachetools/__init__.py": "tests/test_lru.py",
        "src/cachetools/_decorators.py": "tests/test_cached.py",
    },
}
CASES = ("one file", "two files", "one more file", "global", "untracked")
_PYTEST_OPTIONS = ("-q", "-p", "no:cacheprovider", "--noconftest")  # boltons has one for pytest 8
_LOADED = "import sys; __import__(sys.argv[1]); print(*map(repr, sys.modules.values()))"


def plan_and_patch(files, case):
    """The plan gives each file a style of quotes, and all of them a line length."""
    changed = {"two files": files[1:3], "one more file": files[3:], "global": []}
    quotes = dict.fromkeys(changed.get(case, files[1:2]), "single")
    patch = {"width": 70} if case == "global" else {"quotes": quotes}
    return {"width": 100, "quotes": dict.fromkeys(files[:3], "double")}, patch


def importing_from(tree):
    path = os.pathsep.join([str(tree / "src"), str(tree)])
    return os.environ | {"PYTHONPATH": path, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}


async def python(tree, *arguments):
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-B", *arguments, cwd=tree, env=importing_from(tree), stdout=subprocess.PIPE
    )
    try:
        output = (await process.communicate())[0].decode()
        assert process.returncode == 0, output
        return output
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()


class Repository:
    def __init__(self, name):
        self.root = part("repositories") / name
        self.tests = REPOSITORIES[name]
        self.files = list(self.tests)
        self.imports = {}  # by test, those of the files that it loads

    async def find_imports(self):
        for test in self.tests.values():
            loaded = await python(self.root, "-c", _LOADED, test[:-3].replace("/", "."))
            self.imports[test] = [file for file in self.files if f"/{file}'" in loaded]

    async def answer(self, call):
        """Run a node for real, on a copy of the tree."""
        with tempfile.TemporaryDirectory() as folder:
            tree = shutil.copytree(self.root, Path(folder, "tree"))
            return await self._run(call.node, json.loads(call.prompt), tree)

    async def _run(self, node, given, tree):
        if node in self.files:
            quotes, width = given
            style = ["--config", f"format.quote-style='{quotes}'", "--line-length", str(width)]
            await python(tree, "-m", "ruff", "format", "--isolated", "-n", *style, node)
            return (tree / node).read_text()
        for file, text in given.items():
            write(tree / file, text)
        tests = self.tests.values() if node == "all tests" else [node]
        output = await python(tree, "-m", "pytest", *_PYTEST_OPTIONS, *tests)
        return re.search(r"^(.*\d+ passed.*) in \S+", output, re.MULTILINE)[1]

    def workflow(self, ask, tree, provenance="complete"):
        flow = Workflow()
        for file in self.files:

            @flow.node(file, provenance=provenance)
            async def patch(ctx, file=file):
                if quotes := ctx.state["quotes"].get(file):
                    text = await ask(file, json.dumps([quotes, ctx.state["width"]]))
                    ctx.stage(write, tree / file, text)
                    return text
                return None

        for test, parents in (self.imports | {"all tests": [*self.files, *self.imports]}).items():

            @flow.node(test, after=parents, provenance=provenance)
            async def check(ctx, test=test):
                patched = {f: text for f in self.files if (text := ctx.results.get(f))}
                return await ask(test, json.dumps(patched))

        return flow


def write(file, text):
    file.write_text(text)


def digest(tree):
    files = sorted(file for file in tree.rglob("*") if file.is_file())
    return [(str(file.relative_to(tree)), sha256(file.read_bytes()).hexdigest()) for file in files]


async def fresh_run(repository, plan, ask):
    with tempfile.TemporaryDirectory() as folder:
        tree = shutil.copytree(repository.root, Path(folder, "tree"))
        async with repository.workflow(ask, tree).start(plan) as run:
            return await run.result(), digest(tree)


async def one_job(repository, case, policy, revised, oracle):
    job = Job(repository.answer, on_reaching("all tests"))
    plan, patch = plan_and_patch(repository.files, case)
    with tempfile.TemporaryDirectory() as folder:
        tree = shutil.copytree(repository.root, Path(folder, "tree"))
        flow = repository.workflow(job.ask, tree, "unknown" if case == "untracked" else "complete")
        outcome = await job.result(flow.start(plan, policy), patch), digest(tree)
    await fresh_run(repository, revised, job.recall)  # for the floor
    return job.figures() | {"equals_oracle": outcome == oracle, "pytest": outcome[0]["all tests"]}


async def main(record):
    for number, (name, case) in enumerate((r, c) for r in REPOSITORIES for c in CASES):
        await (repository := Repository(name)).find_imports()
        plan, patch = plan_and_patch(repository.files, case)
        revised = plan | patch | {"quotes": plan["quotes"] | patch.get("quotes", {})}
        oracle = await fresh_run(repository, revised, Job(repository.answer, bool).ask)
        for policy in rotated(POLICIES, number):
            figures = await one_job(repository, case, policy, revised, oracle)
            keep(record, job=number, repository=name, case=case, policy=policy, **figures)


if __name__ == "__main__":
    with recording("repositories") as record:
        asyncio.run(main(record))
