import pandas as pd
import pytest

import jaxweb as jw
from examples import CHAIN


def test_each_cell_of_each_panel_shows_its_mean():
    grid = {"temperature": [40, 20], "fertility": [1, 2, 3], "mass_ratio": [1, 10], "efficiency": [0.5, 0.8]}
    result = jw.sweep(jw.presets.warming_chain, CHAIN, grid, 1)
    for data in (result, result.runs):
        first, second = jw.plot.grid(data, "fertility", "temperature", "total_biomass", "mass_ratio")
        cell = result.runs.query("temperature == 40 and fertility == 1 and mass_ratio == 10")["total_biomass"]
        assert second.collections[0].get_array()[1, 0] == pytest.approx(cell.mean())
        assert first.collections[0].get_clim() == second.collections[0].get_clim()
        assert (first.get_ylabel(), second.get_title()) == ("Temperature (°C)", "Mass ratio = 10")
        with pytest.raises(ValueError, match="Did you mean 'fertility'"):
            jw.plot.grid(data, "fertilty", "temperature")


def test_a_bifurcation_diagram_leaves_out_the_dead_and_keeps_names_as_text():
    rows = pd.DataFrame({"x": [1, 1, 2], "species": 0, "name": r"_$\bad$", "biomass": [0.1, 0.4, 0]})
    ax = jw.plot.bifurcation(rows, "x")
    ax.figure.draw_without_rendering()
    assert (ax.collections[0].get_offsets().tolist(), len(ax.get_legend().get_texts())) == ([[1, 0.1], [1, 0.4]], 1)
