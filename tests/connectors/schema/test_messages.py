import math

import msgspec
import numpy as np
import pytest

from connectors.schema.messages import CovarianceMessage

FIELDS = {"book": "b", "as_of": "2020-01-01T00:00:00Z", "sequence": 1, "model": "pool", "horizon": 1}


@pytest.mark.parametrize("number", [math.nan, math.inf, np.float64("-inf")])
def test_a_number_that_is_not_finite_is_never_written(number):
    with pytest.raises(msgspec.ValidationError, match=r"covariance\[0\]"):
        CovarianceMessage(**FIELDS, symbols=["A"], covariance=[number]).encode()


def test_a_message_has_its_version_first_and_no_empty_field_whatever_its_symbols_are_called():
    message = CovarianceMessage(**FIELDS, symbols=["null"], covariance=[np.float64(1e-4)])
    assert message.encode() == (
        b'{"schema":1,"book":"b","as_of":"2020-01-01T00:00:00Z","sequence":1,'
        b'"symbols":["null"],"covariance":[0.0001],"model":"pool","horizon":1}'
    )
    assert CovarianceMessage.decode(message.encode()) == message
