"""Numba's compiler, without the work that kernels do not need. That shortens a first run.

It is imported only when something must be compiled, since numba's compiler is slow to load.
"""

from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# These serve `with`, closures, whole-array expressions and literal loops, which no kernel has.
_IDLE_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.LiteralUnroll,
    typed_passes.NopythonRewrites,
)


class KernelCompiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        manager.passes = [step for step in manager.passes if step[0] not in _IDLE_PASSES]
        manager.finalize()
        return [manager]


class _WithoutMachineCode:
    """Stands in for numba's code generator, which would note where a function's data lies."""

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _HelperLibrary(JITCodeLibrary):
    """A helper's LLVM code, which is only ever linked into kernels.

    It is optimised and made into machine code there. Numba would also do both for the helper alone,
    and again for each helper that calls it.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _WithoutMachineCode() if self._finalized else self._codegen


class HelperCompiler(KernelCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
