"""Fail unless every runtime dependency is installed at exactly its lower bound."""

import sys
from importlib.metadata import requires, version

from packaging.requirements import Requirement
from packaging.version import Version

for requirement in map(Requirement, requires("balance-magic") or ()):
    if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
        (bound,) = requirement.specifier
        if Version(version(requirement.name)) != Version(bound.version):
            sys.exit(f"{requirement} was resolved to {version(requirement.name)}, so its bound is not tested")
print(f"Python {sys.version.split()[0]}, with every dependency at its lower bound")
