"""What `help` shows for the public names."""

import inspect
import pydoc

import pytest

import galerkin_lqr as gl

PUBLIC = {name: getattr(gl, name) for name in gl.__all__ if name != "models"}
PUBLIC |= {f"models.{name}": getattr(gl.models, name) for name in gl.models.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_explains_itself_in_any_encoding(name):
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    assert ">>> " in text
    assert inspect.isclass(thing) or ("Parameters" in text and "Returns" in text)
    assert pydoc.render_doc(thing).isascii()


@pytest.mark.parametrize("name", ["Problem", "Plant", "simulate"])
def test_a_signature_fits_a_screen(name):
    assert len(str(inspect.signature(PUBLIC[name]))) < 12 * 80


@pytest.mark.parametrize("name", ["congested_traffic", "drill"])
def test_a_models_summary_can_go_into_a_file_of_any_encoding(name):
    assert str(gl.solve(getattr(gl.models, name)(), gl.Legendre(6))).isascii()
