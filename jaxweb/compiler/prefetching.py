"""Move a GPU's loads ahead of the arithmetic, so that many are under way at once.

A load takes hundreds of cycles, and a warp waits at the first instruction that needs one. NVIDIA's assembler would
issue loads early by itself, but not in a kernel that is short of registers, as a solver's is. There it puts each load
right before its use. So the loads of each stretch of code come first, and a fence keeps them there.
"""

import re
from collections.abc import Callable, Iterable, Iterator

_NAME = re.compile(r"%\w+")
_STAYS = re.compile(r"@(?!llvm\.(?!nvvm))\w[\w.]*\(")  # a call, unless it is plain arithmetic
_FEWEST = 4  # loads that are worth a fence


def loads_first(lines: Iterable[str], variables: set[str], most: int, fence: Callable[[], list[str]]) -> Iterator[str]:
    """The same LLVM text in stretches, each with up to `most` loads, then a fence, then what depends on them."""
    early: list[str] = []
    late: list[str] = []
    awaited: set[str] = set()  # the values of the loads, and all that is late
    loads = 0

    def stretch() -> list[str]:
        nonlocal loads
        found = [*early, *(fence() if loads >= _FEWEST else []), *late]
        loads = 0
        for kept in (early, late, awaited):
            kept.clear()
        return found

    for line in lines:
        names = _NAME.findall(line)
        is_variable = not variables.isdisjoint(names)
        is_load = " = load " in line and not is_variable
        if line.startswith("store") and is_variable:
            late.append(line)
            awaited.add(names[-1])
        elif not line.startswith("%") or "atomicrmw" in line:  # a branch, a label, a barrier or a write to memory
            yield from stretch()
            yield line
        elif awaited.isdisjoint(names[1:]) and not _STAYS.search(line):
            if is_load and loads == most:
                yield from stretch()
            early.append(line)
            if is_load:
                loads += 1
                awaited.add(names[0])
        else:
            late.append(line)
            awaited.add(names[0])
    yield from stretch()
