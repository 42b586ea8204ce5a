"""Figures. Each function draws on the matplotlib axes that it is given, or on new ones, and returns them."""

from jaxweb.plot._elasticities import elasticities

__all__ = ["elasticities"]
