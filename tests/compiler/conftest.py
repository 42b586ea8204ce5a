import jax
import pytest


@pytest.fixture
def set_jax():
    """Changes JAX's settings until the test ends."""
    before = {}

    def update(**settings):
        for name, value in settings.items():
            before.setdefault(name, jax.config.values[name])
            jax.config.update(name, value)

    yield update
    update(**before)


@pytest.fixture
def empty_cache(set_jax, monkeypatch, tmp_path):
    """The default cache's folder, in a new home. It does not exist yet."""
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name, **_: tmp_path / "home" / name)
    monkeypatch.setattr("jaxweb.compiler.cache._unpruned", None)
    set_jax(jax_compilation_cache_dir=None)
    return tmp_path / "home" / "jaxweb"
