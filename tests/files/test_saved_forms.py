"""A scenario means the same however it was saved or typed."""

import codecs
import json
import unicodedata

import pytest
import yaml

from solver.errors import InputError
from solver.scenario import document, load_scenario

CLEAN = """\
nodes:
  - {name: Zürich, capacity: 1000}
  - name: São Paulo
links:
  - {from: Zürich, to: São Paulo, directed: true}
services:
  web: {match: {protocol: tcp, dst_port: 80}}
"""
AS_JSON = json.dumps(yaml.safe_load(CLEAN), indent="\t", ensure_ascii=False)

SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r"),
    "one accent decomposed": lambda text: text.replace("ü", unicodedata.normalize("NFD", "ü"), 1),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "exponents": lambda text: text.replace("1000", "1e3").replace("80", "8e1"),
    "capitals": lambda text: text.replace("tcp", "TCP"),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize(("text", "name"), [(CLEAN, "x.yaml"), (AS_JSON, "x.json")], ids=["yaml", "json"])
def test_same_as_a_clean_file(save, form, text, name):
    scenario = load_scenario(save(SAVED[form](text), name))
    assert scenario == load_scenario(save(CLEAN))
    assert scenario.nodes[0].name == "Zürich"


@pytest.mark.parametrize("loader", [yaml.BaseLoader, document._LOADER])
@pytest.mark.parametrize("name", ["NO", "on", "null", "007", "1e3", "1.10", "0x1F", "2024-01-01", "12:30"])
def test_names_stay_text(save, monkeypatch, loader, name):
    monkeypatch.setattr(document, "_LOADER", loader)
    text = "nodes:\n- name: @\n- b\nlinks:\n- from: @\n  to: b\n"
    text += "functions:\n  @:\nservices:\n  @:\n    chain:\n    - @"
    scenario = load_scenario(save(text.replace("@", name)))
    assert (scenario.nodes[0].name, scenario.links[0].source) == (name, name)
    assert scenario.services[name].chain == (name,)


def test_a_json_number_as_a_name_keeps_its_spelling(save):
    assert load_scenario(save('{"nodes": [{"name": 1.10}]}', "s.json")).nodes[0].name == "1.10"


def test_anchors_and_merges(save):
    text = "---\nnodes:\n- &site {name: a, capacity: &c 4, cost: 2}\n- {cost: *c, <<: *site, name: b}\n---\n"
    second = load_scenario(save(text)).nodes[1]
    assert (second.name, second.capacity, second.cost) == ("b", 4, 4)


@pytest.mark.parametrize(("name", "code_page"), [("Łódź", "cp1250"), ("Москва", "cp1251"), ("東京", "cp932")])
def test_other_code_pages_must_be_named(save, name, code_page):
    data = f"nodes:\n- {name}\n".encode(code_page)
    with pytest.raises(InputError, match=r"line 2: .*save the file as UTF-8"):
        load_scenario(save(data))
    assert load_scenario(save(f"# coding: {code_page}\n".encode() + data)).nodes[0].name == name
