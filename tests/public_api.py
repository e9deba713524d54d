"""The public surface as lines of text. Run this file to rewrite the pinned list."""

import importlib
import inspect
from pathlib import Path

import typer

from matchwork._cli.app import app
from matchwork._registry import hooks
from matchwork._registry.registry import registry
from matchwork._registry.specs import default_spec

PINNED = Path(__file__).parent / "reference" / "public_api.txt"
SUBMODULES = [
    "toolkit.least_squares",
    "toolkit.likelihood",
    "capabilities",
    "datasets",
    "neighbors",
    "plots",
    "studies",
    "testing",
    "testing.combinations",
    "testing.strategies",
    "toolkit",
]
MODULES = ["matchwork", *(f"matchwork.{name}" for name in SUBMODULES), "matchwork_plugins"]


def arguments(function):
    """Names, kinds and defaults. Annotations print differently from one version of NumPy to the next."""
    signature = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def describe(name, value):
    if inspect.isfunction(value):
        yield name + arguments(value)
    elif not (inspect.isclass(value) and value.__module__.startswith("matchwork")):
        yield name
    elif issubclass(value, BaseException):
        yield f"{name}: {', '.join(base.__name__ for base in value.__bases__)}"
    else:
        yield name + ("" if getattr(value, "_is_protocol", False) else arguments(value))
        for member, attribute in inspect.getmembers(value):
            # A Caveat is a str, whose own methods are not ours to pin.
            if not (member.startswith("_") or (issubclass(value, str) and hasattr(str, member))):
                yield f"{name}.{member}" + (arguments(attribute) if inspect.isroutine(attribute) else "")


def public_api():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    yield from (f"{entry.kind} {default_spec(entry)}" for entry in registry().entries if entry.built_in)
    yield from (f"hook {name}" for name in vars(hooks) if name.startswith("matchwork_"))
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield f"command {name} {'/'.join([*option.opts, *option.secondary_opts])}"


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(public_api())) + "\n")
