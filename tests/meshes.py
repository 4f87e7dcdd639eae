"""Meshes of the CPU devices that conftest.py asks for, also on a machine with one GPU."""

import math

import jax


def cpu_mesh(shape, names, axis_types=None):
    return jax.make_mesh(shape, names, axis_types, devices=jax.devices("cpu")[: math.prod(shape)])
