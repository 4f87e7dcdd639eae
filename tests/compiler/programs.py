"""Random small programs over every primitive that a kernel supports.

Floats stay on a coarse grid, where arithmetic is exact, so that a comparison cannot tip. The result
of a step that rounds is only given out, and no later step reads it.
"""

import operator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special

FLOATS = ["float32", "float64"]
INTEGERS = ["int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"]
KINDS = {"f": FLOATS, "i": INTEGERS[:4], "u": INTEGERS[4:], "b": ["bool"]}
# On both sides of the size at which an array leaves the registers.
SHAPES = [(), (3,), (7,), (2, 3), (4, 1, 5), (40,), (70,), (5, 9)]
STEPS = []


def hard_numbers(random, shape, dtype):
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return random.random(shape) < 0.5
    if dtype.kind == "f":
        usual, ends = random.integers(-24, 25, shape) / 4, [np.nan, np.inf, -np.inf, 0.0, -0.0, 1]
    else:
        usual, limits = random.integers(-9, 70, shape), np.iinfo(dtype)
        ends = [
            limits.min,
            limits.max,
            limits.max - 1,
            limits.max // 2,
            0,
            np.int8(-1).astype(dtype),
        ]
    # Some calls have no hard number, or every long sum would be NaN.
    share = random.choice([0, 0.03, 0.4], (*shape[:1], *[1] * (len(shape) - 1)))
    rare = np.array(ends, dtype)[random.integers(0, 6, shape)]
    return np.where(random.random(shape) < share, rare, np.asarray(usual).astype(dtype))


def on_grid(x):
    return jnp.where(abs(x) > 64, x * np.inf, jnp.round(4 * x) / 4) if x.dtype.kind == "f" else x


class Builder:
    """Holds the values that steps may read. The same seed makes the same choices in each trace."""

    def __init__(self, seed, values, depth=0):
        self.random, self.values, self.depth = np.random.default_rng(seed), list(values), depth
        self.given_out = []

    def choose(self, options):
        return options[self.random.integers(len(options))]

    def dtype(self, kinds="fiub"):
        return np.dtype(self.choose([x for kind in kinds for x in KINDS[kind]]))

    def value(self, kinds="fiub", rank=0, shape=None, dtype=None):
        """One of the later values, cast and resized if it is not as wanted."""
        fitting = [x for x in self.values if x.dtype.kind in kinds and x.ndim >= rank and x.size]
        same = [x for x in fitting if x.shape == shape and x.dtype == dtype]
        x = self.choose(
            same if same and self.random.random() < 0.7 else fitting[-12:] or self.values[:1]
        )
        if dtype is None:
            dtype = x.dtype if fitting else self.dtype(kinds)
        if shape is None:
            shape = (
                x.shape if x.ndim >= rank else self.choose([s for s in SHAPES if len(s) >= rank])
            )
        return (
            on_grid(jnp.resize(x.astype(dtype), shape))
            if (x.dtype, x.shape) != (dtype, shape)
            else x
        )

    def like(self, x):
        return self.value(x.dtype.kind, shape=x.shape, dtype=x.dtype)

    def index(self, shape=()):
        return self.value("iu", shape=shape, dtype=self.choose(["int32", "int64", "uint32"]))

    def axis(self, x):
        return int(self.random.integers(x.ndim))

    def run(self, steps):
        for name, step, exact in steps:
            results = jax.tree.leaves(step(self))
            self.given_out += [(name, x) for x in results]
            self.values += map(on_grid, results) if exact else []

    def body(self, like):
        """A function of some arrays that takes a few random steps, and gives arrays like `like`."""
        seed, outer = self.random.integers(2**32), self.values[-4:]

        def function(*given):
            inner = Builder(seed, [*outer, *jax.tree.leaves(given)], self.depth + 1)
            allowed = [x for x in STEPS if x[2] and (inner.depth < 2 or "control" not in x[0])]
            inner.run([inner.choose(allowed) for _ in range(2)])
            results = [inner.like(x) for x in like]
            return [inner.choose(UPDATES)(inner, x) if x.ndim else x for x in results]

        return function


UPDATES = [
    lambda b, x: x,
    lambda b, x: x.at[b.index()].set(b.value(shape=x.shape[1:], dtype=x.dtype)),
    lambda b, x: jnp.roll(x, 1, 0),
    lambda b, x: jnp.maximum(x, b.like(x)),
    lambda b, x: jnp.minimum(x[::-1], x),
]


def step(name, function, exact=True):
    STEPS.append((name, function, exact))


def elementwise(names, kinds, count, exact=True, module=lax):
    for name in (x for x in names.split() if hasattr(module, x)):

        def apply(b, function=getattr(module, name)):  # noqa: B008
            x = b.value(kinds)
            return function(x, *(b.like(x) for _ in range(count - 1)))

        step(name, apply, exact)


elementwise("add sub mul", "fiu", 2)
elementwise("max min eq ne lt le gt ge", "fiub", 2)
elementwise("mulhi", "iu", 2)
# XLA takes x / x to be 1, and a remainder likewise, where it sees that the two are one array.
step("div", lambda b: lax.div(x := b.value("iu"), b.like(x) - 1))
step("rem", lambda b: lax.rem(x := b.value("iu"), b.like(x) - 1))
elementwise("bitwise_and bitwise_or bitwise_xor", "iub", 2)
elementwise("shift_left shift_right_logical shift_right_arithmetic", "iu", 2)
elementwise("neg sign square", "fiu", 1)
elementwise("abs", "fi", 1)
elementwise("bitwise_not", "iub", 1)
elementwise("population_count clz", "iu", 1)
elementwise("floor ceil round is_finite", "f", 1)
elementwise("rint", "f", 1, module=jnp)
elementwise("rem", "f", 2)
elementwise("clamp", "fiu", 3)
elementwise("fma fmuladd", "f", 3)
elementwise("div pow atan2 nextafter igamma igammac", "f", 2, False)
elementwise("igamma_grad_a random_gamma_grad atan2pi", "f", 2, False)
elementwise("betainc", "f", 3, False)
elementwise("sqrt rsqrt cbrt exp exp2 expm1 log log2 log1p logistic reciprocal", "f", 1, False)
elementwise("sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh", "f", 1, False)
elementwise("erf erfc erf_inv lgamma digamma bessel_i0e bessel_i1e", "f", 1, False)
elementwise("sinpi cospi tanpi asinpi acospi atanpi exp2m1 log2p1 one_minus_square", "f", 1, False)
elementwise("ndtr log_ndtr ndtri logit gamma", "f", 1, False, special)
# At an infinite power, XLA's own back ends differ.
step("zeta", lambda b: lax.zeta(jnp.minimum(x := b.value("f"), 64), b.like(x)), False)
step("polygamma", lambda b: special.polygamma(2, abs(b.value("f"))), False)
step("polyval", lambda b: jnp.polyval(jnp.array([1.0, -2, 3]), b.value("f")))
step("integer_pow", lambda b: b.value("fiu") ** b.choose([0, 2, 3]))
step("negative power", lambda b: b.value("f") ** -3, False)
step("cast", lambda b: b.value().astype(b.dtype()))
step(
    "cast of a large float",
    lambda b: (b.value("f") * 2.0 ** b.choose([6, 29, 61])).astype(b.dtype("iu")),
)
step(
    "bitcast",
    lambda b: lax.bitcast_convert_type(b.value("iu", shape=(5, 2), dtype="uint16"), "int32"),
)
step("narrowing bitcast", lambda b: lax.bitcast_convert_type(b.value("iu"), "uint8"))
step("reduce_precision", lambda b: lax.reduce_precision(b.value("f") / 3, 8, 23), False)
step(
    "complex",
    lambda b: (lambda z: (z.real, z.imag))(lax.complex(x := b.value("f"), b.like(x))[..., None]),
)
step("where", lambda b: jnp.where(b.value(shape=(x := b.value()).shape, dtype=bool), x, b.like(x)))
step(
    "select_n",
    lambda b: lax.select_n(
        b.value(shape=(x := b.value()).shape, dtype="int32") % 3, x, b.like(x), b.like(x)
    ),
)

step("reshape", lambda b: b.value(rank=2).reshape(-1))
step(
    "reordering reshape",
    lambda b: lax.reshape(x := b.value(rank=2), (x.size,), range(x.ndim)[::-1]),
)
step("transpose", lambda b: b.value(rank=2).T)
step("outer sum", lambda b: (x := b.value("fiu", shape=(40,)))[:, None] + b.like(x)[:3])
step("reverse", lambda b: jnp.flip(x := b.value(rank=1), b.axis(x)))
step("slice", lambda b: lax.slice_in_dim(x := b.value(rank=1), 1, len(x), b.choose([1, 2])))
step("split", lambda b: jnp.split(b.value(rank=1), [1], -1))
step("unstack", lambda b: jnp.unstack(b.value(shape=(2, 35))))
step("stack", lambda b: jnp.stack([x := b.value(), b.like(x)], b.choose([0, -1])))
step("concatenate", lambda b: jnp.concatenate([x := b.value(rank=1), b.like(x)[:1], x[1:]]))
step("tile", lambda b: jnp.tile(b.value(rank=1), 2))
step("iota", lambda b: (x := b.value("fiu", 1)) + lax.broadcasted_iota(x.dtype, x.shape, b.axis(x)))
step(
    "pad",
    lambda b: lax.pad(
        x := b.value(shape=(3, 6)),
        b.value(shape=(), dtype=x.dtype),
        [(1, 0, b.choose([0, 2])), (-1, 2, 0)],
    ),
)

for mode in ("clip", "fill", "promise_in_bounds"):
    step(
        f"gather {mode}",
        lambda b, mode=mode: (
            b.value(rank=1).at[b.index(b.choose(SHAPES[:3] + SHAPES[5:6]))].get(mode=mode)
        ),
    )
    for name in ("set", "add", "subtract", "multiply", "min", "max"):

        def scattered(b, mode=mode, name=name):
            x = b.value("iu" if name == "multiply" else "fiu", 1)
            # Of several writes to one place, XLA may keep any.
            index = (
                b.index() + np.arange(2, dtype="uint8")
                if name == "set"
                else b.index((b.choose([3, 40]),))
            )
            index = index[0] if (name, mode) == ("set", "clip") or x.shape[0] < 3 else index
            return getattr(x.at[index], name)(
                b.value(shape=index.shape + x.shape[1:], dtype=x.dtype), mode=mode
            )

        if mode != "promise_in_bounds":
            step(f"scatter {name} {mode}", scattered)
step("gather of pairs", lambda b: b.value(rank=2)[b.index((4,)), b.index((4,))])
step(
    "take_along_axis",
    lambda b: jnp.take_along_axis(x := b.value(rank=2), b.index(x.shape), b.axis(x)),
)
step(
    "mapped windows",
    lambda b: jax.vmap(lambda x, i: lax.dynamic_slice(x, [i], [3]))(
        b.value(shape=(5, 9)), b.index((5,))
    ),
)
step(
    "mapped updates",
    lambda b: jax.vmap(lambda x, i: lax.dynamic_update_slice(x, x[:2], [i]))(
        b.value(shape=(5, 9)), b.index((5,))
    ),
)
step("apply", lambda b: b.value("fiu", 1).at[b.index()].apply(operator.neg))
step(
    "dynamic_slice",
    lambda b: lax.dynamic_slice_in_dim(x := b.value(rank=1), b.index(), max(len(x) - 2, 1)),
)
step(
    "dynamic_update_slice",
    lambda b: lax.dynamic_update_slice_in_dim(
        x := b.value(rank=1), x[::-1][: len(x) // 2], b.index(), 0
    ),
)

for name, kinds in [
    ("sum", "fiu"),
    ("prod", "iu"),
    ("max", "fiub"),
    ("min", "fiub"),
    ("and", "iub"),
    ("or", "iub"),
    ("xor", "iub"),
]:
    step(
        f"reduce_{name}",
        lambda b, name=name, kinds=kinds: getattr(lax, f"reduce_{name}")(
            x := b.value(kinds, 1), b.choose([(b.axis(x),), tuple(range(x.ndim))])
        ),
    )
for name, kinds in [
    ("sum", "fiu"),
    ("prod", "iu"),
    ("max", "fiu"),
    ("min", "fiu"),
    ("logsumexp", "f"),
]:
    step(
        f"cum{name}",
        lambda b, name=name, kinds=kinds: getattr(lax, f"cum{name}")(
            x := b.value(kinds, 1), b.axis(x), b.choose([False, True])
        ),
        name != "logsumexp",
    )
step("argmax", lambda b: jnp.argmax(x := b.value(rank=1), b.axis(x)))
step("argmin", lambda b: jnp.argmin(x := b.value(rank=1), b.axis(x)))
step(
    "reduce",
    lambda b: lax.reduce(
        (x := b.value("iu", 1), b.like(x)),
        (x.dtype.type(0),) * 2,
        lambda p, q: (p[0] + q[0], p[1] ^ q[1]),
        (b.axis(x),),
    ),
)
step("product", lambda b: (x := b.value("fi", 1)) @ b.value(shape=(x.shape[-1], 3), dtype=x.dtype))
step(
    "batched product",
    lambda b: jnp.einsum(
        "ibk,kjb->bji", x := b.value("f", shape=(2, 3, 4)), b.value(shape=(4, 7, 3), dtype=x.dtype)
    ),
)
for shape in [(7,), (70,), (3, 5)]:
    step(f"sort {shape}", lambda b, shape=shape: jnp.sort(x := b.value(shape=shape), b.axis(x)))
    step(
        f"argsort {shape}",
        lambda b, shape=shape: jnp.argsort(
            b.value(shape=shape), descending=b.choose([False, True])
        ),
    )
step(
    "sort by two keys",
    lambda b: lax.sort(
        (x := b.value("f", 1), b.value(shape=x.shape), b.index(x.shape)), num_keys=2
    ),
)
# The sign of a NaN that arithmetic makes is the device's own affair.
step(
    "top_k",
    lambda b: lax.top_k(jnp.where((x := b.value("f", shape=(40,))) == x, x + 0.25, np.nan), 3),
)
for method in ("scan", "scan_unrolled", "compare_all", "sort"):
    step(
        f"searchsorted {method}",
        lambda b, method=method: jnp.searchsorted(
            jnp.sort(x := b.value("f", shape=(9,))),
            b.value(shape=(4,), dtype=x.dtype),
            b.choose(["left", "right"]),
            method=method,
        ),
    )
step("nonzero", lambda b: jnp.nonzero(b.value(shape=(40,)), size=3))


def matrix(b, size):
    x = jnp.nan_to_num(b.value("f", shape=(size, size), dtype="float64"), posinf=1, neginf=2)
    return x / 64 + size * jnp.eye(size)[:: b.choose([1, -1])] * 1.5


def solved_by_a_triangle(b):
    flags = {
        x: b.choose([False, True]) for x in ("left_side", "lower", "transpose_a", "unit_diagonal")
    }
    return lax.linalg.triangular_solve(matrix(b, 3) + 9 * jnp.eye(3), matrix(b, 3), **flags)


step(
    "cholesky",
    lambda b: jnp.linalg.cholesky(jnp.stack([(x := matrix(b, 3)) @ x.T, -x @ x.T])),
    False,
)
step("triangular_solve", solved_by_a_triangle, False)
step("solve", lambda b: jnp.linalg.solve(matrix(b, 6), matrix(b, 6)[0]), False)
step("slogdet", lambda b: jnp.linalg.slogdet(matrix(b, 4)), False)


def carried(b):
    return [b.value(), b.value(shape=(40,), dtype="int32"), b.value(shape=(40,), dtype="int32")]


def scanned(b):
    start, xs, like = carried(b), b.value(rank=1), b.value()
    body = b.body([*start, like])

    def turn(carry, x):
        *carry, y = body(carry, x)
        return carry, y

    return lax.scan(turn, start, xs, reverse=b.choose([False, True]))


def looped(b, mapped=False):
    start, turns = carried(b), b.index((3,) * mapped).astype("int32") % 4
    body = b.body(start)

    def loop(turns):
        return lax.while_loop(lambda x: x[0] > 0, lambda x: (x[0] - 1, body(x[1])), (turns, start))

    return (jax.vmap(loop) if mapped else loop)(turns)


def branched(b, count):
    given = carried(b)
    return lax.switch(b.index().astype("int32"), [b.body(given) for _ in range(count)], *given)


step("control scan", scanned)
step("control while", looped)
step("control mapped while", partial(looped, mapped=True))
step("control cond", partial(branched, count=2))
step("control switch", partial(branched, count=3))
step("control vmap", lambda b: jax.vmap(b.body([b.value(shape=(3,))]))(b.value(rank=1)[:3]))
step("control jit", lambda b: jax.jit(jax.checkpoint(b.body(x := carried(b))))(*x))


def program(seed, steps, calls=48):
    """A function of (a call's own arrays, shared ones), those arguments, and its results' names."""
    random = np.random.default_rng(seed)
    types = [(shape, random.choice(group)) for shape in SHAPES for group in (FLOATS, INTEGERS)]
    own = [hard_numbers(random, (calls, *shape), dtype) for shape, dtype in types]
    shared = [hard_numbers(random, shape, dtype) for shape, dtype in types[::3]]
    order, names = random.permutation(len(own) + len(shared)), []

    def function(own, shared):
        builder = Builder(seed, [[*own, *shared][i] for i in order])
        builder.run(steps)
        names[:], results = zip(*builder.given_out, strict=True)
        return results

    return function, (own, shared), names
