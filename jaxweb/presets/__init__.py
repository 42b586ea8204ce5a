"""Published models. Each is a plain function from a web and a paper's parameters to a `Model`."""

from jaxweb.presets._warming_chain import warming_chain
from jaxweb.presets._warming_web import warming_web

__all__ = ["warming_chain", "warming_web"]
