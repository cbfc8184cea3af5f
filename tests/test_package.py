"""The package as a whole: what it imports, and what its wheel holds."""

import ast
import re
import shutil
import subprocess
import sys
import zipfile
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parent.parent
LAYERS = ["grid", "tensors", "symplectic", "kernels", "_engine", "functional", "nn", "denoising", "analysis", "data"]
LAYERS += ["io", "plot", "learn", "cli", "__main__"]


def imported_layers(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".")[1] for alias in node.names)


def test_imports_run_one_way():
    upward = [
        (path, layer)
        for rank, name in enumerate(LAYERS)
        for path in [*ROOT.glob(f"torch_cmcd/{name}.py"), *ROOT.glob(f"torch_cmcd/{name}/*.py")]
        for layer in imported_layers(path)
        if layer in LAYERS[rank + 1 :]
    ]
    assert upward == []


def underscored_names(source):
    """The underscored names that a module defines, and those that it imports or reads from an object."""
    defined, used = set(), set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name) | ast.alias(name=name):
                used.add(name)
    return [{name for name in names if re.fullmatch(r"_[^_]\w*", name)} for names in (defined, used)]


def trespasses(sources):
    names = {path: underscored_names(source) for path, source in sources.items()}
    ours = set().union(*(defined for defined, _ in names.values()))
    return {(path, name) for path, (defined, used) in names.items() for name in used & ours - defined}


def test_no_module_uses_the_underscored_members_of_another():
    owner = "class A:\n    def _work(self): return self._work\n_LIMIT = 1"
    assert trespasses({"a": owner, "b": "from a import _LIMIT\nA()._work()"}) == {("b", "_LIMIT"), ("b", "_work")}
    paths = ROOT.glob("torch_cmcd/**/*.py")
    assert trespasses({path: path.read_text(encoding="utf-8") for path in paths}) == set()


def test_the_core_loads_no_heavy_dependency():
    script = """
import sys
from torch_cmcd import *
import torch
import torch_cmcd.io
assert 'io' not in dir()  # It would hide the standard library's.
denoise(torch.randn(64))
print(*{"av", "h5py", "lightning", "matplotlib", "scipy", "soundfile"} & set(sys.modules))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


def test_the_wheel_holds_the_weights_and_the_configs(tmp_path):
    # A copy, because a build leaves files in its source folder.
    source = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "runs", "*.egg-info")
    )
    script = "import setuptools.build_meta as backend; backend.build_wheel('..')"
    subprocess.run([sys.executable, "-c", script], cwd=source, capture_output=True, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    held = {Path(name).name for name in zipfile.ZipFile(wheel).namelist()}
    wanted = [*ROOT.glob("configs/*.yaml"), *ROOT.glob("torch_cmcd/**/*.safetensors"), *ROOT.glob("torch_cmcd/**/*.py")]
    assert {"py.typed", "LICENSE", "chirps.yaml", *(path.name for path in wanted)} <= held
