"""Random structured programs, each written in GLSL and in Python at once.

In every function `x` and `y` vary between lanes, `u` starts uniform, `t` is an array large enough
to stay in memory, and `g` is a private global.
"""

import random
from typing import NamedTuple

LENGTH = 70
FUNCTIONS = 3


class Code(NamedTuple):
    glsl: str
    python: list[str]


def _indented(code):
    return ["    " + line for line in code.python]


def _assign(target, value):
    return Code(f"{target} = {value};", [f"{target} = ({value}) & 0xFFFFFFFF"])


def _joined(codes):
    codes = list(codes)
    return Code(
        " ".join(each.glsl for each in codes), [line for each in codes for line in each.python]
    )


class RandomProgram:
    def __init__(self, seed):
        self.random, self.counters = random.Random(seed), 0
        self.declarations, python = f"uint g = 7; const uint N = {LENGTH};", [f"N = {LENGTH}"]
        for self.number in range(FUNCTIONS):
            passing = self.random.choice(["in", "inout"])
            # Some grow large enough to stay functions.
            padding = [
                _assign("x", f"x * 3 + (y ^ {at})") for at in range(self.random.choice([0, 70]))
            ]
            code = _joined([self.block(2, False), *padding, self.leave()])
            self.declarations += f"uint f{self.number}(uint x, inout uint y, uint u, {passing} uint t[N]) {{ {code.glsl} }}"
            python += [f"def f{self.number}(x, y, u, t):", "    global g"]
            python += ["    t = list(t)"] * (passing == "in") + _indented(code)
        self.number = FUNCTIONS
        code = _joined([self.block(3, False), self.call(), self.call(), self.leave()])
        self.body = f"uint x = a[i], y = i, u = a[5], t[N]; for (uint k = 0; k < N; k++) t[k] = k + x; {code.glsl}"
        python += ["def main(x, y, u, t):", "    global g", *_indented(code)]
        self.names = {}
        exec("\n".join(python), self.names)

    def run(self, given, index):
        self.names["g"], x = 7, given[index]
        return self.names["main"](x, index, given[5], [at + x for at in range(LENGTH)])[0]

    def value(self):
        return self.random.choice(
            ["x", "y", "u", "u", "g", "t[x % N]", "t[u % N]", "3", "(y >> 1)"]
        )

    def condition(self):
        return f"({self.value()} ^ {self.value()}) % {self.random.choice([2, 3, 5])} == 0"

    def leave(self):
        result = "x ^ y ^ u ^ g ^ t[2] ^ t[y % N]"
        glsl = f"return {result};" if self.number < FUNCTIONS else f"b[i] = {result}; return;"
        return Code(glsl, [f"return {result}, y"])

    def call(self):
        call = f"f{self.random.randrange(self.number)}({self.value()}, y, u, t)"
        return Code(f"x = {call};", [f"x, y = {call}"])

    def choice(self, arms, otherwise):
        conditions = [self.condition() for _ in arms]
        pairs = list(zip(conditions, arms, strict=True))
        glsl = " else ".join(f"if ({test}) {{ {arm.glsl} }}" for test, arm in pairs)
        python = [
            line
            for at, (test, arm) in enumerate(pairs)
            for line in (f"{'el' * bool(at)}if {test}:", *_indented(arm))
        ]
        if otherwise:
            return Code(
                f"{glsl} else {{ {otherwise.glsl} }}", [*python, "else:", *_indented(otherwise)]
            )
        return Code(glsl, python)

    def loop(self, depth):
        self.counters += 1
        counter, start, body = f"k{self.counters}", self.value(), self.block(depth - 1, True)
        return Code(
            f"for (uint {counter} = {start} % 3; {counter} < 3; {counter}++) {{ {body.glsl} }}",
            [f"for {counter} in range({start} % 3, 3):", *_indented(body)],
        )

    def switch(self, depth):
        """The first case falls through."""
        self.counters += 1
        name, value = f"k{self.counters}", self.value()
        first, second, other = (self.block(depth - 1, False) for _ in range(3))
        return Code(
            f"switch ({value} % 4u) {{ case 0u: {first.glsl} case 1u: {second.glsl} break; default: {other.glsl} }}",
            [
                f"{name} = {value} % 4",
                f"if {name} == 0:",
                *_indented(first),
                f"if {name} < 2:",
                *_indented(second),
                "else:",
                *_indented(other),
            ],
        )

    def copy(self):
        """Takes a copy of the array, and reads it after the array may have changed."""
        self.counters += 1
        name, between = f"c{self.counters}", self.block(0, False)
        taken = Code(f"{{ uint {name}[N] = t;", [f"{name} = list(t)"])
        return _joined([taken, between, _assign("y", f"y + {name}[y % N]"), Code("}", [])])

    def block(self, depth, in_loop):
        pick = self.random.choice

        def inner():
            return self.block(depth - 1, in_loop)

        def change():
            target = pick(["x", "y", "u", "g", "t[y % N]"])
            return _assign(target, f"{target} * 5 + {self.value()}")

        def jump():
            word = pick(["break", "continue"])
            return self.choice([Code(word + ";", [word])], None)

        def leave():
            return self.choice([self.choice([self.leave()], None)], None)

        kinds = [change, change, lambda: _assign("u", "u * 5 + 1"), leave]
        kinds += [jump] * in_loop + [self.call] * bool(self.number)
        if depth:
            kinds += [
                lambda: self.choice([inner()], pick([None, inner()])),
                lambda: self.choice([self.block(0, in_loop) for _ in range(6)], None),
                lambda: self.loop(depth),
                lambda: self.loop(depth),
                lambda: self.switch(depth),
                self.copy,
            ]
        return _joined(pick(kinds)() for _ in range(self.random.randint(1, 3)))
