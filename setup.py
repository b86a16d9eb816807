"""Compiles the hot loops. Everything else about the build is in pyproject.toml."""

import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

extensions = cythonize(
    [
        Extension(
            f"ldqbd_cli.solvers.linalg.{name}",
            [f"ldqbd_cli/solvers/linalg/{name}.py"],
            # Fused multiply-adds would spoil the compensated sums.
            extra_compile_args=[]
            if sys.platform == "win32"
            else ["-O3", "-g0", "-fno-wrapv", "-ffp-contract=off"],
        )
        for name in ("kernels", "extended_kernels", "sparse_kernels", "multilevel_kernels")
    ],
    build_dir="build",
)
for extension in extensions:
    # Without a C compiler the install goes on, and the same source runs as plain Python.
    extension.optional = True

setup(ext_modules=extensions)
