import hashlib
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from connectors.codecs import state as state_format
from connectors.codecs.state import CorruptStateError, NewerStateError, decode_state, encode_state

KEYS = st.text() | st.sampled_from(["@array", "@float", "@@array", "$type"])
ARRAYS = arrays.arrays(
    st.sampled_from(["f8", "f4", "i8", "u1", "?", "c16"]), arrays.array_shapes(min_dims=0, max_dims=3, min_side=0)
)
TREES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | ARRAYS,
    lambda trees: st.lists(trees, max_size=4) | st.dictionaries(KEYS, trees, max_size=4),
    max_leaves=12,
)


def bits(tree):
    if isinstance(tree, np.ndarray):
        return tree.dtype, tree.shape, tree.tobytes()
    if isinstance(tree, dict):
        return dict, [(key, bits(item)) for key, item in tree.items()]
    if isinstance(tree, list):
        return [bits(item) for item in tree]
    return type(tree), struct.pack("d", tree) if isinstance(tree, float) else tree


@given(TREES)
def test_a_tree_comes_back_bit_for_bit(tree):
    assert bits(decode_state(encode_state(tree))) == bits(tree)


def test_what_json_lacks_comes_back_bit_for_bit():
    tree = {"@array": [float("nan"), -float("nan"), float("inf"), -float("inf"), -0.0, 2**127, 1.0, 1e16]}
    assert bits(decode_state(encode_state(tree))) == bits(tree)
    tree["half a pair"] = "\udc80"
    assert bits(decode_state(encode_state(tree))) == bits(tree)


def test_arrays_come_back_writable_and_in_their_order():
    matrix = np.arange(12.0).reshape(3, 4)
    plain, transposed, strided = decode_state(encode_state([matrix, matrix.T, matrix[:, ::2]]))
    assert plain.flags.carray
    assert transposed.flags.farray
    assert strided.flags.carray
    assert bits([plain, transposed, strided]) == bits([matrix, matrix.T, matrix[:, ::2]])


def test_a_shared_array_is_stored_once_and_stays_shared():
    shared = np.zeros(10_000)
    content = encode_state([shared] * 50)
    assert len(content) < 1.1 * shared.nbytes
    assert len({id(array) for array in decode_state(content)}) == 1


@pytest.mark.parametrize("value", [np.array([object()]), np.array(["a"]), (1, 2), b"bytes"])
def test_what_is_not_a_tree_is_not_written(value):
    with pytest.raises(TypeError):
        encode_state({"key": value})


def test_any_changed_byte_and_any_cut_is_found():
    content = encode_state({"weights": np.arange(3.0), "sequence": 7})
    for index in range(len(content)):
        for damaged in (content[:index], content[:index] + bytes([content[index] ^ 1]) + content[index + 1 :]):
            with pytest.raises(CorruptStateError):
                decode_state(damaged)


def test_an_array_of_objects_is_refused_even_with_a_good_checksum():
    body = encode_state(np.zeros(1))[42:].replace(b"<f8", b"|O8")
    with pytest.raises(CorruptStateError, match="malformed"):
        decode_state(b"tailwatch\n" + hashlib.sha256(body).digest() + body)


def test_a_newer_format_is_refused_as_such(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(state_format, "VERSION", state_format.VERSION + 1)
        content = encode_state({})
    with pytest.raises(NewerStateError, match="upgrade"):
        decode_state(content)
