"""The kinds of argument that presets take, each with its unit and range."""

from typing import Annotated, Any

from jaxweb.model.arguments import Quantity

Celsius = Annotated[Any, Quantity("°C", least=-100, most=100)]
ElectronVolts = Annotated[Any, Quantity("eV")]
ElectronVoltsPerKelvin = Annotated[Any, Quantity("eV/K", positive=True)]
PerCelsius = Annotated[Any, Quantity("1/°C")]
PerCelsiusSquared = Annotated[Any, Quantity("1/°C²")]
Grams = Annotated[Any, Quantity("g", positive=True)]
GramsPerSquareMetre = Annotated[Any, Quantity("g/m²", positive=True)]
Densities = Annotated[Any, Quantity("g/m²", least=0, per_species=True)]
PerSecond = Annotated[Any, Quantity("1/s", least=0)]
Seconds = Annotated[Any, Quantity("s", least=0)]
SquareMetresPerSecond = Annotated[Any, Quantity("m²/s", least=0)]
Number = Annotated[Any, Quantity()]
Ratio = Annotated[Any, Quantity(positive=True)]
Share = Annotated[Any, Quantity(least=0, most=1)]
HillExponent = Annotated[Any, Quantity(least=1)]
