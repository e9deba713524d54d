"""`matchwork plugins`."""

import inspect
import sys


def plugins() -> None:
    """List the installed components with their options, and any plugin that is broken."""
    from matchwork._registry.kinds import KINDS
    from matchwork._registry.registry import registry
    from matchwork._registry.specs import default_spec

    installed = registry()
    for kind in KINDS:
        print(f"{kind.replace('_', ' ').capitalize()}:")
        for entry in installed.of_kind(kind):
            origin = "" if entry.built_in else f"  [{entry.plugin} {entry.version}]"
            print(f"  {default_spec(entry)}{origin}")
            if description := inspect.getdoc(entry.factory):
                print(f"      {description.splitlines()[0]}")
        print()
    for problem in installed.problems():
        print(f"Warning: {problem}", file=sys.stderr)
