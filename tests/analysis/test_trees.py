import numpy as np
import pandas as pd
import pytest

from jaxweb.analysis import tree

TABLE = pd.DataFrame(
    {"noise": np.arange(400) * 7 % 5, "coarse": np.arange(400) // 200 * 1e-30, "fine": np.arange(400) % 2}
)


def test_importance_is_the_share_of_the_sum_of_squares():
    outcome = 1e-9 * (3e30 * TABLE["coarse"] + TABLE["fine"])
    assert tree(TABLE, outcome).importance.to_dict() == pytest.approx({"coarse": 0.9, "fine": 0.1})
    assert tree(TABLE, outcome, mindev=0.06).importance.to_dict() == pytest.approx({"coarse": 0.9})


def test_importance_is_the_share_of_the_binomial_deviance():
    outcome = (TABLE["coarse"] > 0) & (TABLE["fine"] == 1)
    root = -(0.25 * np.log(0.25) + 0.75 * np.log(0.75))
    assert tree(TABLE[["noise", "coarse"]], outcome).explained == pytest.approx(1 - 0.5 * np.log(2) / root)
    with pytest.raises(ValueError, match="missing values in fine"):
        tree(TABLE.assign(fine=np.nan), outcome)
