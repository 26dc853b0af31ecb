"""The Companion blocks agree with their constructors."""

import ast
import inspect
import re

import pytest
import yaml
from gnuradio import isac
from gnuradio.isac import gui, radio
from harness import ROOT

DEFINITIONS = {path.name: yaml.safe_load(path.read_text()) for path in ROOT.glob("grc/*.block.yml")}
PUBLIC = {name: getattr(module, name) for module in (isac, gui, radio) for name in module.__all__}
PUBLIC["plan"] = isac.dsp.radar.plan
each_block = pytest.mark.parametrize("file", sorted(DEFINITIONS))


def constructor_call(block):
    """The class that a block's template makes, and {argument: the parameters that go into it}."""
    template = block["templates"].get("make") or block["templates"]["var_make"]
    code = re.sub(r"\$\{ *(\w+)(?:\(\))? *\}", r"GRC_\1", template)
    code = re.sub(r"^(%.*|\$\{.*\})$", "", code, flags=re.MULTILINE)
    calls = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call)]
    call = next(node for node in calls if getattr(node.func, "attr", "") in PUBLIC)
    assert not call.args, "arguments go by keyword"
    arguments = {k.arg: re.findall(r"GRC_(\w+)", ast.unparse(k.value)) for k in call.keywords}
    return PUBLIC[call.func.attr], arguments


def default_of(parameter):
    text = str(parameter.get("default", parameter.get("options", [""])[0]))
    if parameter["dtype"] in ("string", "file_open", "file_save"):
        return text
    return ast.literal_eval(text)


def test_every_public_block_but_the_base_classes_is_in_companion():
    made = {constructor_call(block)[0] for block in DEFINITIONS.values()}
    blocks = {item for item in PUBLIC.values() if hasattr(item, "to_basic_block")}
    assert blocks - made == {isac.Block, isac.FrameReader, isac.FrameTransmitter, isac.MapReader}


@each_block
def test_parameters_agree_with_the_constructor(file):
    block = DEFINITIONS[file]
    made, arguments = constructor_call(block)
    signature = inspect.signature(made).parameters
    parameters = {p["id"]: p for p in block["parameters"] if p["id"] != "gui_hint"}
    assert arguments == {name: [name] for name in signature}
    assert set(parameters) == set(signature)
    for name, argument in signature.items():
        if name == "waveform" and made in (isac.isl_probe, isac.autocorrelator):
            assert parameters[name]["default"] == "waveform"  # a variable, which Python lacks
        elif argument.default not in (inspect.Parameter.empty, ()):
            assert default_of(parameters[name]) == argument.default, name


@each_block
def test_a_switch_offers_yes_and_no(file):
    for switch in (p for p in DEFINITIONS[file]["parameters"] if p["dtype"] == "bool"):
        assert (switch["options"], switch["option_labels"]) == (["True", "False"], ["Yes", "No"])


@each_block
def test_callbacks_exist_and_take_their_arguments(file):
    made, _ = constructor_call(DEFINITIONS[file])
    for callback in DEFINITIONS[file]["templates"].get("callbacks", []):
        method = getattr(made, callback.split("(")[0])
        assert (
            re.findall(r"\$\{(\w+)\}", callback) == list(inspect.signature(method).parameters)[1:]
        )


@each_block
def test_help_covers_every_parameter_and_port(file):
    block = DEFINITIONS[file]
    assert file == f"{block['id']}.block.yml"
    assert block["category"].startswith("[ISAC]")
    names = [parameter["label"].split(" (")[0] for parameter in block["parameters"]]
    ports = block.get("inputs", []) + block.get("outputs", [])
    names += [port.get("label") or port["id"] for port in ports if {"id", "label"} & set(port)]
    assert [name for name in names if name not in block["documentation"]] == []
