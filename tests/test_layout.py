"""Rules about the source that neither the linter nor the import contracts can state."""

import ast
from collections import defaultdict
from pathlib import Path

import moe_stream


def test_no_two_classes_have_one_name():
    files = defaultdict(list)
    for path in Path(moe_stream.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name].append(path.name)
    assert "Accumulator" in files
    assert {name: found for name, found in files.items() if len(found) > 1} == {}
