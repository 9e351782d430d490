"""The vector form of each instruction, as the text of LLVM IR."""

import re
from collections.abc import Callable

from nestcore.widen.divergence import Divergence, allocates
from nestcore.widen.graph import Instruction, NotVectorisedError, Operand

# A private address is a number counted from here, the same in all lanes. The eight bytes at
# ORIGIN + 8 k lie in row k of a table that has a column for each lane.
ORIGIN = 4096
ARENA_WORDS = 1 << 18  # For each lane.

_ARITHMETIC = {
    *("add", "sub", "mul", "and", "or", "xor", "shl", "lshr", "ashr"),
    *("fadd", "fsub", "fmul", "fdiv", "frem", "fneg", "freeze", "icmp", "fcmp"),
}
_DIVISIONS = {"sdiv", "udiv", "srem", "urem"}
_CASTS = {
    *("trunc", "zext", "sext", "fptrunc", "fpext", "fptosi", "fptoui", "sitofp", "uitofp"),
    *("bitcast", "ptrtoint", "inttoptr"),
}
_ELEMENTWISE = re.compile(
    r"llvm\.(fma|fmuladd|sqrt|fabs|copysign|floor|ceil|trunc|rint|nearbyint|round|roundeven|ctpop"
    r"|(min|max)(num|imum)|[su](min|max)|[su](add|sub)\.sat|fsh[lr]|abs|is\.fpclass)\.[fi]\d+"
)
_LAST_IS_A_FLAG = ("llvm.abs.", "llvm.is.fpclass.")
# Functions of numbers alone, with no effects, which can be called for one lane after another.
_PURE = re.compile(
    r"llvm\.(?!mem|stack|trap).*|(numba_)?(a?(sin|cos|tan)h?|atan2|exp(2|m1)?|log(2|10|1p)?|pow|cbrt"
    r"|hypot|erfc?|[lt]?gamma|fmod|ldexp|nextafter|signbit)f?"
)
_BYTES = {"double": 8, "i64": 8, "ptr": 8, "float": 4, "i32": 4, "i16": 2, "i8": 1}
_SUFFIXES = {"double": "f64", "float": "f32", "ptr": "p0"}
_CALL_REASONS = {
    "NRT_|numba_(dict|list)": "keeps a list, dict, set or string. Use arrays",
    "numba_(x|ez_|raw_)": "calls LAPACK. Factor matrices beforehand, and pass them in args",
    "Py|numba_gil": "calls Python, as print and objmode do",
    "_ZN": "calls a function that calls itself. Use a loop",
}


class Writer:
    """Writes the instructions of one block at a time, for the lanes in ``mask``."""

    def __init__(self, lanes: int, pitch: int, private: set[str], divergence: Divergence) -> None:
        self.lanes, self._pitch = lanes, pitch
        self._private, self._divergence = private, divergence
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.lane_calls: set[str] = set()
        self.masks = self.wide("i1")
        self.everyone = f"<{', '.join(['i1 true'] * lanes)}>"
        self.mask = self.everyone
        self.find: Callable[[Operand], str] = lambda operand: operand.text

    def new(self, expression: str) -> str:
        name = f"%t{len(self.lines)}"
        self.lines.append(f"{name} = {expression}")
        return name

    def wide(self, kind: str) -> str:
        if not re.fullmatch(r"i\d+|double|float|ptr", kind):
            raise NotVectorisedError(
                "makes an array whose length depends on the sample, or calls code that was "
                "compiled elsewhere. Use a loop"
            )
        return f"<{self.lanes} x {kind}>"

    def varies(self, operand: Operand) -> bool:
        return operand.text in self._divergence.varying

    def vector(self, operand: Operand) -> str:
        value = self.find(operand)
        return value if self.varies(operand) else self._splat(operand.type, value)

    def _splat(self, kind: str, value: str) -> str:
        wide = self.wide(kind)
        first = self.new(f"insertelement {wide} poison, {kind} {value}, i64 0")
        zeros = f"{self.wide('i32')} zeroinitializer"
        return self.new(f"shufflevector {wide} {first}, {wide} poison, {zeros}")

    def blend(self, mask: str, wide: str, new: str, old: str) -> str:
        return self.new(f"select {self.masks} {mask}, {wide} {new}, {wide} {old}")

    def any(self, mask: str) -> str:
        bits = self.new(f"bitcast {self.masks} {mask} to i{self.lanes}")
        return self.new(f"icmp ne i{self.lanes} {bits}, 0")

    def write(self, step: Instruction) -> str:
        """Write an instruction that is no phi or branch, and return the name of its result."""
        if allocates(step):
            return self._allocate(step)
        if step.opcode == "call":
            _require_pure(step.operands[-1].text)
        if step.opcode == "store" or (
            step.opcode == "load" and step.name in self._divergence.varying
        ):
            return self._access(step)
        if not self._divergence.reads_varying(step):
            found = {each.text: self.find(each) for each in step.operands}
            expression = step.line.removeprefix(f"{step.name} = ")
            return self.new(re.sub(r"%[\w.]+", lambda m: found.get(m[0], m[0]), expression))
        if step.opcode == "call":
            return self._call(step)
        return self.new(self._widened(step))

    def _widened(self, step: Instruction) -> str:
        # Flags such as nsw are left out: an idle lane may hold anything.
        opcode, wide = step.opcode, self.wide(step.type)
        if opcode == "getelementptr":
            element = re.search(
                r"getelementptr (?:inbounds |nuw |nusw )*(.*?), ptr [%@n]", step.line
            )
            assert element
            return f"getelementptr {element[1]}, {', '.join(map(self._typed, step.operands))}"
        first, values = self.wide(step.operands[0].type), list(map(self.vector, step.operands))
        if opcode == "select":
            return f"select {first} {values[0]}, {wide} {values[1]}, {wide} {values[2]}"
        if opcode in _CASTS:
            return f"{opcode} {first} {values[0]} to {wide}"
        if opcode in _DIVISIONS:
            values[1] = self.blend(self.mask, wide, values[1], self._splat(step.type, "1"))
        elif opcode not in _ARITHMETIC:
            raise NotVectorisedError(f"needs LLVM's {opcode}, which has no vector form here")
        if opcode.endswith("cmp"):
            opcode += " " + step.line.partition(f" {step.operands[0].type} ")[0].split()[-1]
        return f"{opcode} {first} {', '.join(values)}"

    def _typed(self, operand: Operand) -> str:
        kind = self.wide(operand.type) if self.varies(operand) else operand.type
        return f"{kind} {self.find(operand)}"

    def _call(self, step: Instruction) -> str:
        *arguments, function = step.operands
        name, wide = function.text[2:-1], self.wide(step.type)
        if _ELEMENTWISE.fullmatch(name):
            flags = [" ".join(arguments.pop())] if name.startswith(_LAST_IS_A_FLAG) else []
            values = [f"{self.wide(each.type)} {self.vector(each)}" for each in arguments]
            stem, _, suffix = name.rpartition(".")
            return self._intrinsic(wide, f"{stem}.v{self.lanes}{suffix}", *values, *flags)
        self.lane_calls.add(re.sub(r"^(llvm\.|numba_)|\..*", "", name))
        result = "poison"
        for lane in range(self.lanes):
            values = [
                f"{each.type} {self.new(f'extractelement {self._typed(each)}, i64 {lane}')}"
                if self.varies(each)
                else self._typed(each)
                for each in arguments
            ]
            value = self.new(f"call {step.type} {function.text}({', '.join(values)})")
            result = self.new(f"insertelement {wide} {result}, {step.type} {value}, i64 {lane}")
        return result

    def _intrinsic(self, kind: str, name: str, *values: str) -> str:
        kinds = [re.split(r"(?<=>) |(?<=^i1) |(?<=^i32) ", value)[0] for value in values]
        self.declarations.add(f"declare {kind} @{name}({', '.join(kinds)})")
        call = f"call {kind} @{name}({', '.join(values)})"
        if kind != "void":
            return self.new(call)
        self.lines.append(call)
        return ""

    def _allocate(self, step: Instruction) -> str:
        amount = step.operands[0]
        if self.varies(amount):
            raise NotVectorisedError(
                "makes an array whose length depends on the sample. Use a loop"
            )
        size = self.find(amount)
        if item := re.search(r"alloca (.*?)(, i\d+ \S+)?, align", step.line):
            end = self.new(f"getelementptr {item[1]}, ptr null, {amount.type} {size}")
            size = self.new(f"ptrtoint ptr {end} to i64")
        start = self.new("load i64, ptr %top")
        room = self.new(f"sub i64 {ORIGIN + 8 * ARENA_WORDS}, {start}")
        self.require_not(self.new(f"icmp ugt i64 {size}, {room}"))
        rounded = self.new(f"and i64 {self.new(f'add i64 {size}, 7')}, -8")
        self.lines.append(f"store i64 {self.new(f'add i64 {start}, {rounded}')}, ptr %top")
        return self.new(f"inttoptr i64 {start} to ptr")

    def require_not(self, condition: str) -> None:
        label = f"fine{len(self.lines)}"
        self.lines += [f"br i1 {condition}, label %give.up, label %{label}", f"{label}:"]

    def _access(self, step: Instruction) -> str:
        """A load or a store, whose value is ``stored``."""
        *stored, address = step.operands
        kind = stored[0].type if stored else step.type
        if int(step.line.rpartition("align ")[2]) < _BYTES.get(kind, 1 << 30):
            raise NotVectorisedError(
                "reads packed records or a type with no vector form, or calls code that was "
                "compiled elsewhere"
            )
        value = self.vector(stored[0]) if stored else None
        if self.varies(address):
            return self._scattered(kind, address, value)
        number = self.new(f"ptrtoint ptr {self.find(address)} to i64")
        whole = number if _BYTES[kind] == 8 else self.new(f"and i64 {number}, -8")
        offset = self.new(f"mul i64 {self.new(f'sub i64 {whole}, {ORIGIN}')}, {self._pitch}")
        row = self.new(f"getelementptr i8, ptr %rows, i64 {offset}")
        if _BYTES[kind] < 8:
            return self._part_of_row(kind, row, number, value)
        return self._row(self.wide(kind), row, value)

    def _row(self, wide: str, row: str, value: str | None) -> str:
        old = self.new(f"load {wide}, ptr {row}, align 8")
        if value:
            kept = self.blend(self.mask, wide, value, self.new(f"freeze {wide} {old}"))
            self.lines.append(f"store {wide} {kept}, ptr {row}, align 8")
        return old

    def _part_of_row(self, kind: str, row: str, number: str, value: str | None) -> str:
        words, bits = self.wide("i64"), 8 * _BYTES[kind]
        wide, narrow = self.wide(kind), self.wide(f"i{bits}")
        places = self.new(f"shl i64 {self.new(f'and i64 {number}, 7')}, 3")
        old = self.new(f"freeze {words} {self._row(words, row, None)}")
        shift = self._splat("i64", places)
        if not value:
            part = self.new(f"trunc {words} {self.new(f'lshr {words} {old}, {shift}')} to {narrow}")
            return self.new(f"bitcast {narrow} {part} to {wide}")
        field = self.new(f"shl i64 {(1 << bits) - 1}, {places}")
        others = self._splat("i64", self.new(f"xor i64 {field}, -1"))
        part = self.new(
            f"zext {narrow} {self.new(f'bitcast {wide} {value} to {narrow}')} to {words}"
        )
        kept, placed = (
            self.new(f"and {words} {old}, {others}"),
            self.new(f"shl {words} {part}, {shift}"),
        )
        return self._row(words, row, self.new(f"or {words} {kept}, {placed}"))

    def _scattered(self, kind: str, address: Operand, value: str | None) -> str:
        pointers, wide, words = self.find(address), self.wide(kind), self.wide("i64")
        if address.text in self._private:
            number = self.new(f"ptrtoint {self.wide('ptr')} {pointers} to {words}")
            number = self.new(f"sub {words} {number}, {self._splat('i64', str(ORIGIN))}")
            within = self.new(f"and {words} {number}, {self._splat('i64', '7')}")
            whole = self.new(f"sub {words} {number}, {within}")
            row = self.new(f"mul {words} {whole}, {self._splat('i64', str(self._pitch))}")
            columns = ", ".join(f"i64 {8 * lane}" for lane in range(self.lanes))
            offset = self.new(
                f"add {words} {self.new(f'add {words} {row}, {within}')}, <{columns}>"
            )
            pointers = self.new(f"getelementptr i8, ptr %rows, {words} {offset}")
        suffix = f"v{self.lanes}{_SUFFIXES.get(kind, kind)}.v{self.lanes}p0"
        where = f"{self.wide('ptr')} {pointers}", "i32 1", f"{self.masks} {self.mask}"
        if value:
            return self._intrinsic(
                "void", f"llvm.masked.scatter.{suffix}", f"{wide} {value}", *where
            )
        return self._intrinsic(
            wide, f"llvm.masked.gather.{suffix}", *where, f"{wide} zeroinitializer"
        )


def _require_pure(function: str) -> None:
    if not function.startswith('@"'):
        raise NotVectorisedError("calls C, or another function by its address")
    name = function[2:-1]
    if not _PURE.fullmatch(name):
        known = (reason for start, reason in _CALL_REASONS.items() if re.match(start, name))
        raise NotVectorisedError(next(known, f"calls {name}, which has no vector form"))
