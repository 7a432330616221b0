"""What the tests of users' files share."""

from dataclasses import fields

import numpy as np
import pytest

from cellcore.config.errors import InputError


def refusal(function, *arguments, **settings):
    """The one line with which this call is refused."""
    with pytest.raises(InputError) as caught:
        function(*arguments, **settings)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def assert_same_arrays(found, wanted):
    """Two channels, or two placements."""
    for field in fields(wanted):
        one, other = getattr(found, field.name), getattr(wanted, field.name)
        np.testing.assert_array_equal(one, other, err_msg=field.name, strict=True)


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
