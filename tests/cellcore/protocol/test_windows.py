"""Kernels check no index, so nothing that does not fit may pass from a message to them."""

import numpy as np
import pytest

from cellcore.protocol.codec import BadFrame
from cellcore.protocol.scheduling import SubframeGrants
from cellcore.protocol.windows import read_grants


def grants(rows=(-1, 0, 1, 2, 2, 0), last_w=0.0, powers=12):
    power_w = np.append(np.ones(powers - 1), last_w)
    return SubframeGrants(np.array(rows, "<i2").tobytes(), power_w.astype("<f4").tobytes())


def test_grants_are_read_by_subframe_and_rb():
    rows, power_w = read_grants(grants(), 2, 3, 3)
    assert rows.tolist() == [[-1, 0, 1], [2, 2, 0]]
    assert power_w.shape == (2, 2, 3) and power_w[1, 1].tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        *(({"rows": (0, 0, 0, 0, 0, row)}, "no UE of the relay's") for row in (-2, 3)),
        ({"rows": (0,) * 5}, "`rows` is of another length"),
        ({"powers": 13}, "`power_w` has 52 bytes"),
        *(({"last_w": w}, "negative, huge or not a number") for w in (-1e-9, 2e9, np.inf, np.nan)),
    ],
)
def test_grants_that_cannot_be_are_dropped(fault, cause):
    with pytest.raises(BadFrame, match=cause):
        read_grants(grants(**fault), 2, 3, 3)
