"""Saved states open in every later release. Add texts here; never change one."""

import json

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
