"""Numba's compiler, without the work that kernels do not need. That shortens a first run.

It is imported only when something must be compiled, since numba's compiler is slow to load.
"""

from typing import Any, ClassVar

from numba.core import typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# These serve `with`, closures, whole-array expressions and literal loops, which no kernel has.
_IDLE_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.LiteralUnroll,
    typed_passes.NopythonRewrites,
)


class _RememberingTypes:
    """Numba's typing context, which here works out the type of each built-in operation only once.

    Numba would try all of its rules again for every `+` and every index.
    """

    _known: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, given: Any, named: Any) -> Any:
        if named or isinstance(function, types.Dispatcher):
            return self._context.resolve_function_type(function, given, named)
        if (key := (function, *given)) not in self._known:
            self._known[key] = self._context.resolve_function_type(function, given, named)
        return self._known[key]

    def resolve_setitem(self, *given: Any) -> Any:
        """Numba's own rule, but asking this object for the function's type."""
        return type(self._context).resolve_setitem(self, *given)


class KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.typingctx = _RememberingTypes(self.state.typingctx)
        return super().compile_extra(function)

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
