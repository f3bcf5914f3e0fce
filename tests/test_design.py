import ast
import graphlib
import re
from pathlib import Path

from mfsim import defaults

PACKAGE = Path(__file__).parents[1] / "mfsim"
LAYERS = [
    "__main__",
    "__init__",
    "cli",
    "families",
    "testing",
    "protocols",
    "gym",
    "backtesting",
    "api",
    "report",
    "studies",
    "calibration",
    "run",
    "config",
    "data",
    "components",
    "trading",
    "engine",
    "statistics",
]
ENGINE = [
    *("clock", "scheduling", "flow", "snapshots", "model", "kernel", "cancellation", "book", "random_numbers"),
    *("compiler", "parts", "view", "__init__"),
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


def test_only_the_defaults_name_a_module_in_a_string():
    """The test above cannot see such a name. The registry loads those of `defaults` as it loads any plugin."""
    for _, path, _, nodes in modules():
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
        parts = {text.split(".")[1] for text in texts if re.fullmatch(r"mfsim(\.\w+){2,}(:\w+)?", text)}
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        assert own == "defaults" or all(depth(part) >= depth(own) for part in parts), path


def test_no_module_outside_a_familys_folder_names_it():
    exempt = ("defaults.py", "config/migration.py", "__init__.py")  # the last has the released name ReactiveFeatures
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE).as_posix()
        text = path.read_text("utf-8").lower()
        for family in defaults.CALIBRATED_FAMILIES:
            is_named = family in text or family.replace("_", "") in text
            assert not is_named or place in exempt or place.startswith(f"families/{family}/"), (place, family)


def test_a_family_reaches_the_data_and_the_simulator_only_through_observed():
    """Beside the public names, it may use libraries of functions that know nothing of a calibration under way."""
    libraries = (
        *("codes", "errors", "files", "hooks", "jit", "parameters", "threads", "statistics", "config.schema"),
        *("calibration.estimators", "engine.view.record", "engine.compiler.native", "Observed", "MfsimError"),
        "OrderKind",
        *("calibration.observed.sample.Sample", "calibration.observed.sample.Exposures"),
        *("calibration.observed.traders_view.View", "run.measures.placement_density", "run.measures.transaction_share"),
        *("engine.book.state.LONGEST_QUEUE", "engine.book.state.QUEUE_BITS", "engine.kernel.step.DEEPEST"),
    )
    for part, path, imports, nodes in modules():
        if part == "families":
            own = f"families.{path.relative_to(PACKAGE).parts[1]}"
            ours = [name.removeprefix("mfsim.") for name in imports if name.startswith("mfsim.")]
            assert [name for name in ours if not name.startswith((own, *libraries))] == [], path
            private = [node for node in nodes if isinstance(node, ast.Attribute) and node.attr.startswith("_")]
            assert all(ast.unparse(node.value) in ("self", "super()") for node in private), path


def test_only_the_command_line_prints_or_imports_hydra():
    for part, path, imports, nodes in modules():
        prints = any(isinstance(node, ast.Name) and node.id == "print" for node in nodes)
        assert part == "cli" or not (prints or any(name.startswith("hydra") for name in imports)), path


def test_imports_point_one_way_inside_the_engine():
    for part, path, imports, _ in modules():
        if part == "engine":
            own = ENGINE.index(path.relative_to(PACKAGE).parts[1].removesuffix(".py"))
            assert all(ENGINE.index(name.split(".")[2]) >= own for name in imports if "mfsim.engine." in name), path


def test_no_modules_import_each_other():
    found = {".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): names for _, path, names, _ in modules()}
    graph = {
        module: {one for name in names for one in (name, name.rpartition(".")[0]) if one in found}
        for module, names in found.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(found)  # a circle raises


def test_one_folder_uses_the_internals_of_numba():
    documented = ("numba.extending.register_jitable", "numba.core.event")
    for _, path, imports, _ in modules():
        internal = [name for name in imports if name.startswith(("numba.", "llvmlite")) and name not in documented]
        assert path.parent.name == "compiler" or not internal, path
