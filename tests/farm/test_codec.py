"""The codec, the messages and the frames: what goes in comes out, and no bytes do harm."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from knolls_protocol import messages
from knolls_protocol.codec import ProtocolError, digest, pack, unpack
from knolls_protocol.frames import frame, unframe
from knolls_protocol.messages import Assign, Cancel, Hello, Leave, Load, Ping, Result, decode, encode
from knolls_protocol.recipe import Recipe, ShippedFile

scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text() | st.binary()
plain = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=12
)
arrays = hnp.arrays(
    hnp.floating_dtypes() | hnp.integer_dtypes() | hnp.boolean_dtypes() | hnp.unicode_string_dtypes(),
    hnp.array_shapes(min_dims=0, min_side=0),
)
names = st.text(max_size=20)
statuses = st.sampled_from([messages.DONE, messages.FAILED, messages.CRASHED])
any_message = (
    st.builds(Hello, names, names, st.integers(1, 4096), names, st.dictionaries(names, names))
    | st.builds(Result, names, names, statuses, st.binary(), names, st.floats(0, 1e9))
    | st.builds(Assign, names, names, st.binary())
    | st.builds(Load, names, st.binary())
    | st.builds(Cancel, names)
    | st.builds(Leave, st.booleans())
    | st.just(Ping())
)


@given(plain)
def test_plain_data_survives(value):
    assert repr(unpack(pack(value))) == repr(value)


@given(arrays)
def test_an_array_survives_to_the_bit_in_any_layout(array):
    back = unpack(pack(array.T))
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.T.shape, array.T.tobytes())
    assert back.flags.writeable


@given(any_message)
def test_a_message_survives(message):
    back = decode(encode(message))
    assert (type(back), back) == (type(message), message)


@given(any_message, st.data())
def test_a_damaged_message_is_refused_or_well_formed(message, data):
    damaged = bytearray(encode(message))
    damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    try:
        found = decode(bytes(damaged[: data.draw(st.integers(0, 2 * len(damaged)))]))
    except ProtocolError:
        return
    assert decode(encode(found)) == found


@given(arrays, st.data())
def test_a_damaged_array_is_refused_or_plain(array, data):
    damaged = bytearray(pack(array))
    damaged[data.draw(st.integers(0, min(len(damaged), 30) - 1))] = data.draw(st.integers(0, 255))
    try:
        found = unpack(damaged)
    except ProtocolError:
        return
    assert not isinstance(found, np.ndarray) or not found.dtype.hasobject


def test_objects_never_travel():
    with pytest.raises(TypeError, match="cannot be sent"):
        pack(np.array([print]))
    with pytest.raises(ProtocolError, match="unknown array type"):
        unpack(pack(np.zeros(1)).replace(b"<f8", b"|O8"))


@given(st.binary(min_size=1), st.data())
def test_only_a_whole_frame_is_read(body, data):
    whole = frame(body)
    place = data.draw(st.integers(0, len(whole) - 1))
    assert unframe(whole) == body
    assert unframe(whole[:place]) is None
    assert unframe(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]) is None
    assert unframe(whole + b"\0") is None


def test_a_recipe_is_named_by_its_content():
    def recipe(content):
        return Recipe("m:f", {"x": np.arange(3.0)}, {"a/b": ShippedFile(content, True)}, 5.0)

    assert Recipe.unpack(recipe(b"1").packed).name == recipe(b"1").name != recipe(b"2").name


def test_released_bytes_keep_their_meaning():
    assert encode(Assign("r", "k", b"t")) == b"\x95\x01\xa6Assign\xa1r\xa1k\xc4\x01t"
    assert pack(np.array([1.0])).hex() == "c71501030101000000000000003c6638000000000000f03f"
    assert digest(b"a", b"b") != digest(b"ab")
