from flask import Flask
from jinja2 import DictLoader, Environment, FunctionLoader

from edge.web.compiled import CompiledTemplates
from edge.web.server import compile_screen


def test_servers_share_a_compiled_template_until_its_text_changes():
    compiled = CompiledTemplates()
    first, same, changed = (
        Environment(loader=DictLoader({"page": text}), bytecode_cache=compiled).get_template("page")
        for text in ("Washer {{ number }}", "Washer {{ number }}", "Dryer {{ number }}")
    )
    assert same.root_render_func.__code__ is first.root_render_func.__code__
    assert [page.render(number=1) for page in (same, changed)] == ["Washer 1", "Dryer 1"]


def test_a_damaged_template_does_not_stop_the_start(monkeypatch):
    asked = []
    monkeypatch.setattr(Flask, "jinja_loader", FunctionLoader(lambda name: asked.append(name) or "{% if"))
    compile_screen()
    assert {"room.html", "machine.html"} <= set(asked)
