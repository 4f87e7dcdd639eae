"""Saved states open in every later release. Add texts here; never change one."""

import json
import re
from decimal import Decimal

import jax
import pytest

import jaxvariate as jv

HEADER = '{"format": "jaxvariate.generator", "version": 1, '
VERSION_1 = {
    '"type": "MRG32k3a", "antithetic": true, "state": [1, 2, 3, 4, 5, 6]}':
        jv.MRG32k3a.from_state([1, 2, 3, 4, 5, 6]).antithetic(),
    '"type": "LCG", "antithetic": false, "a": 5, "c": 3, "m": 18446744073709551616, "seed": 9}':
        jv.LCG(5, 3, 2**64, 9),
    '"type": "LCG", "antithetic": false, "a": 16807, "c": 0, "m": 2147483647, "seed": 9, '
    '"divisor": 2147483648}':
        jv.LCG.lewis(9),
    '"type": "CombinedLCG", "antithetic": false, "multipliers": [40014, 40692], '
    '"moduli": [2147483563, 2147483399], "seeds": [1, 2]}':
        jv.CombinedLCG.lecuyer88(1, 2),
    '"type": "MRG", "antithetic": false, "coefficients": [2, -3], "m": 101, "state": [4, 5]}':
        jv.MRG([2, -3], 101, [4, 5]),
    '"type": "Replay", "antithetic": false, "uniforms": [0.1, 0.2, 0.3, 0.4], "position": 0}':
        jv.Replay([0.1, 0.2, 0.3, 0.4]),
}  # fmt: skip


@pytest.mark.parametrize("text", VERSION_1, ids=lambda text: text.split('"')[3])
def test_version_1_opens_and_round_trips(text):
    rng = VERSION_1[text]
    assert jv.Generator.from_json(HEADER + text).random(2)[0].tolist() == rng.random(2)[0].tolist()
    _, used = rng.random(2)
    with jax.enable_x64(False):
        loaded = type(rng).from_json(used.to_json())
    assert loaded.random(2)[0].tolist() == used.random(2)[0].tolist()
    assert repr(loaded) == repr(used)


def test_a_batch_of_streams_round_trips():
    streams = jv.MRG32k3a.from_seed(1).stream([0, 5])
    assert (jv.Generator.from_json(streams.to_json()).to_state() == streams.to_state()).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "version 3"),
        ({"format": "other"}, "not a saved generator"),
        ({"type": "Mersenne"}, "type is 'Mersenne'"),
        ({"state": [0] * 6}, "damaged: .*all zero"),
        ({"antithetic": None}, "damaged: 'antithetic'"),
    ],
)
def test_damage_is_named(change, message):
    text = jv.MRG32k3a.from_seed(1).to_json()
    with pytest.raises(ValueError, match=message):
        jv.Generator.from_json(json.dumps(json.loads(text) | change))
    with pytest.raises(ValueError, match="not valid JSON"):
        jv.Generator.from_json(text[:-3])


def through_doubles(text, printed):
    """As JavaScript or jq would pass it on."""
    return re.sub(r"(?<=[ \[])\d{16,}", lambda digits: printed(float(digits[0])), text)


PRINTERS = [repr, lambda x: str(int(x)), lambda x: format(Decimal(repr(x)), "f")]
KNUTH = jv.LCG(6364136223846793005, 1, 2**64, 9)


@pytest.mark.parametrize("printed", PRINTERS)
def test_large_integers_survive_doubles_and_a_rounded_version_1_is_refused(printed):
    assert json.loads(KNUTH.to_json())["a"] == "6364136223846793005"
    assert repr(jv.Generator.from_json(through_doubles(KNUTH.to_json(), printed))) == repr(KNUTH)
    old = (
        HEADER
        + f'"type": "LCG", "antithetic": false, "a": {KNUTH.a}, "c": 1, "m": {2**64}, "seed": 9}}'
    )
    assert repr(jv.Generator.from_json(old)) == repr(KNUTH)
    with pytest.raises(ValueError, match="'a' has been rounded"):
        jv.Generator.from_json(through_doubles(old, printed))


def test_version_2_opens():
    text = (
        HEADER.replace("1", "2")
        + '"type": "MRG", "antithetic": false, "coefficients": [2, "-9007199254740993"], '
    )
    text += '"m": "2305843009213693951", "state": [4.0, 5]}'
    assert repr(jv.Generator.from_json(text)) == repr(jv.MRG([2, -(2**53) - 1], 2**61 - 1, [4, 5]))
