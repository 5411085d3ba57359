"""Running CasADi functions at the speed of C."""

import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import casadi
import numpy as np

from .arrays import Floats, Symbol


def compiled(function: casadi.Function) -> casadi.Function:
    with tempfile.TemporaryDirectory() as folder:
        generator = casadi.CodeGenerator("function.c")
        generator.add(function)
        source, library = generator.generate(f"{folder}/"), str(Path(folder) / "function.so")
        options = ["-O2", "-fno-math-errno", "-freciprocal-math", "-shared", "-fPIC"]
        subprocess.run(["cc", *options, source, "-o", library, "-lm"], check=True)
        return casadi.external(function.name(), library)


def call(function: casadi.Function, *arguments: Floats) -> list[Floats]:
    """Calls without CasADi's slow copies. A row of these arrays is a column of the function's matrices."""
    buffer, evaluate = function.buffer()
    inputs = [np.ascontiguousarray(argument, dtype=np.float64) for argument in arguments]
    outputs = [np.empty(function.size_out(index)[::-1]) for index in range(function.n_out())]
    for index, array in enumerate(inputs):
        buffer.set_arg(index, array.data)  # type: ignore[call-arg]
    for index, array in enumerate(outputs):
        buffer.set_res(index, array.data)  # type: ignore[call-arg]
    evaluate()
    return outputs


def refined_if(
    condition: Symbol, values: Sequence[Symbol], refine: Callable[[Sequence[Symbol]], Sequence[Symbol]]
) -> list[Symbol]:
    """`refine(values)` or else `values`. Unlike `casadi.if_else`, it computes only the branch it takes."""
    stand_ins = [casadi.MX.sym("value", *value.shape) for value in values]
    refined = list(refine(stand_ins))
    others = [free for free in casadi.symvar(casadi.veccat(*refined)) if free.name() != "value"]
    refining = casadi.Function("refining", stand_ins + others, refined)
    keeping = casadi.Function("keeping", stand_ins + others, stand_ins)
    return list(casadi.Function.if_else("choice", refining, keeping)(condition, *values, *others))
