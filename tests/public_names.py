"""All that users may rely on by name, as a set of lines that a later release must still give."""

import dataclasses
import inspect
import json
from collections import ChainMap
from importlib import import_module

import click
import yaml
from click.testing import CliRunner
from gnuradio.isac import cli
from harness import ROOT

PACKAGES = ("", ".dsp", ".dsp.link", ".dsp.radar", ".dsp.simulation", ".gui", ".radio")


def python_names():
    for package in PACKAGES:
        module = import_module(f"gnuradio.isac{package}")
        for name in module.__all__:
            yield from _described(f"isac{package}.{name}", getattr(module, name))


def _described(path, item):
    yield path
    if callable(item):
        for place, argument in enumerate(inspect.signature(item).parameters.values()):
            yield f"{path}({argument.name})"
            if argument.kind is argument.POSITIONAL_OR_KEYWORD:
                yield f"{path}({argument.name}) is argument {place}"
            if argument.default is not argument.empty:
                yield f"{path}({argument.name}) is optional"
    if dataclasses.is_dataclass(item):
        yield from (f"{path}.{field.name}" for field in dataclasses.fields(item))
    if inspect.isclass(item):
        ours = [kind for kind in item.__mro__ if kind.__module__.startswith("gnuradio.isac")]
        for name, member in ChainMap(*map(vars, ours)).items():
            if not name.startswith("_"):
                yield from _described(f"{path}.{name}", inspect.isfunction(member) and member)


def companion_names():
    for path in ROOT.glob("grc/*.block.yml"):
        block = yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        for parameter in block["parameters"]:
            name = f"grc {block['id']} {parameter['id']}"
            yield from (name, *(f"{name} = {option}" for option in parameter.get("options", [])))
        for side in "inputs", "outputs":
            for place, port in enumerate(block.get(side, [])):
                yield f"grc {block['id']} {side} {port.get('id', place)}"


def command_names():
    context = click.Context(cli._gr_isac)
    for command in cli._gr_isac.list_commands(context):
        yield f"gr_isac {command}"
        for parameter in cli._gr_isac.get_command(context, command).params:
            for flag in parameter.opts if isinstance(parameter, click.Option) else ():
                name = f"gr_isac {command} {flag}"
                yield from (name, *(f"{name} {c}" for c in getattr(parameter.type, "choices", ())))


def json_of(*arguments):
    """What a command prints with --json, from within this process."""
    done = CliRunner().invoke(
        cli._gr_isac, [*map(str, arguments), "--json"], catch_exceptions=False
    )
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def sensed(*arguments):
    return json_of("sense", *arguments)


def json_names(folder, scratch):
    """The keys that the commands print for the stored files in `folder`."""
    link = "--fft-len", 64, "--subcarriers", 48, "--cp-len", 16, "--symbols", 40
    loop = "--simulate", "--path", "leakage", "--tuned-frequency", 3e9, "--frames", 1
    for command, *arguments in [
        ("allocate", folder / "channel.csv", "--snr-db", 10),
        ("analyze", folder / "ofdm-sent"),
        ("calibrate", *loop, "-o", scratch / "calibration.json"),
        ("demo", "--duration", 0.6, "-o", scratch / "demo.png"),
        ("plan", "people"),
        ("receive", folder / "ofdm-link", "-o", scratch / "payload"),
        ("receive", folder / "ofdm-ldpc-link", "--sense", "--frames", 1),
        ("sense", folder / "ofdm-sent", folder / "ofdm-received"),
        ("sense", folder / "array-sent", folder / "array-received"),
        ("transmit", folder / "channel.csv", *link, "-o", scratch / "link.sigmf-meta"),
    ]:
        yield from _keys(f"gr_isac {command} --json: ", json_of(command, *arguments))


def _keys(path, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from (path + key, *_keys(f"{path}{key}.", item))
    elif isinstance(value, list) and value:
        yield from _keys(path, value[0])


def public_names(folder, scratch):
    return {*python_names(), *companion_names(), *command_names(), *json_names(folder, scratch)}
