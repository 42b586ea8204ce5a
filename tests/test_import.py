import subprocess
import sys


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()


def test_importing_jaxweb_turns_on_64_bit_floats():
    assert python("import jaxweb, jax.numpy as jnp; print(jnp.ones(1).dtype)") == "float64"


def test_the_command_imports_jax_only_for_its_work():
    code = """
import sys
sys.argv[0] = "bin/jaxweb"
import jaxweb.cli.app
print("jax" in sys.modules)
import jaxweb.cli.run, jax
print(jax.config.jax_enable_x64)
"""
    assert python(code).split() == ["False", "True"]
