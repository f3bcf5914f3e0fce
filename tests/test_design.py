import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "mfsim"
LAYERS = [
    "__main__",
    "__init__",
    "cli",
    "testing",
    "gym",
    "api",
    "report",
    "studies",
    "calibration",
    "data",
    "run",
    "config",
    "components",
    "engine",
    "statistics",
]


def modules():
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
        imports = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        imports += [
            f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
        ]
        yield path.relative_to(PACKAGE).parts[0].removesuffix(".py"), path, imports, nodes


def depth(part):
    return LAYERS.index(part) if part in LAYERS else len(LAYERS)


def test_imports_point_one_way():
    for part, path, imports, _ in modules():
        assert all(depth(name.split(".")[1]) >= depth(part) for name in imports if name.startswith("mfsim.")), path


def test_only_the_command_line_prints_or_imports_hydra():
    for part, path, imports, nodes in modules():
        prints = any(isinstance(node, ast.Name) and node.id == "print" for node in nodes)
        assert part == "cli" or not (prints or any(name.startswith("hydra") for name in imports)), path
