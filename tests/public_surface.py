"""List what programs can rely on, one fact a line. A release freezes the list:

python tests/public_surface.py RUN_FOLDER > tests/released/surface-N.txt
"""

import inspect
import sys
from pathlib import Path

import typer
from fastapi.testclient import TestClient

import popcube
from popcube.catalog import spec
from popcube.cli.main import app
from popcube.methods import registry
from popcube.options import option_names
from popcube.service.app import make_app


def functions():
    for name in popcube.__all__:
        yield f"name {name}"
        if inspect.isfunction(function := getattr(popcube, name)):
            for place, one in enumerate(inspect.signature(function).parameters.values()):
                if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
                    yield f"argument {name} {place} {one.name}"
                if one.kind in (one.KEYWORD_ONLY, one.POSITIONAL_OR_KEYWORD):
                    yield f"keyword {name} {one.name}"
                if one.default is not one.empty:
                    yield f"optional {name} {one.name}"


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        for parameter in command.params:
            names = (*parameter.opts, *parameter.secondary_opts)
            yield from (f"flag {name} {flag}" for flag in names if flag.startswith("-"))


def methods():
    codes = {name: method.model for name, method in registry.METHODS.items() if method.model}
    yield from (f"method {name}" for name in registry.METHODS)
    for name, code in {**registry.TOTALS, **registry.STRUCTURES, **codes}.items():
        yield from (f"option {name} {option}" for option in option_names(registry.load(code)))


def catalog_keys():
    yield from (f"catalog {name}" for name in spec.built_in())
    for section in (spec.Catalog, spec.Projection, spec.Scenario, spec.SourceSpec):
        yield from (f"key {section.__name__} {key}" for key in section.model_fields)


def routes(run):
    with TestClient(make_app(run), base_url="http://127.0.0.1") as client:
        described = client.get("/openapi.json").json()
    for path, operations in described["paths"].items():
        for verb, operation in operations.items():
            yield f"route {verb} {path}"
            for parameter in operation.get("parameters", ()):
                yield f"parameter {verb} {path} {parameter['name']}"


def surface(run):
    return {*functions(), *flags(), *methods(), *catalog_keys(), *routes(run)}


if __name__ == "__main__":
    print(*sorted(surface(Path(sys.argv[1]))), sep="\n")
